"""`fast`: an approximate top k, from core matrices and samples. Start at `solver`."""
