"""How other processes get Split's graph and keep up with it."""
