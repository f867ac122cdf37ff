"""SCAN clustering. Start at `clustering`."""
