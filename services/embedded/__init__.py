"""The runtime that runs every operator in one process."""
