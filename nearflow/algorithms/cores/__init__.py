"""A partition's core matrix: built by BB_LIN and kept current by FSU. Start at `core`."""
