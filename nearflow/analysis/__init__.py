"""Studies of a log that need no server: how good its answers are, and how they change over time."""
