"""Exact counts of the connected patterns of 3 to 5 nodes. Start at `counting`."""
