"""Cutting one side of the graph into partitions, placing new nodes, and measuring the cut."""
