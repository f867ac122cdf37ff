"""Shortest paths from one node. Start at `search`."""
