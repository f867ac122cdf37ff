"""`fast`: an approximate top k, from the partitions' core matrices. Start at `solver`."""
