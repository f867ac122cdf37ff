"""`exact`: the proven top k, from the whole graph. Start at `solver`."""
