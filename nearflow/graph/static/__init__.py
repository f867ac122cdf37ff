"""Graphs that do not change, which the batch jobs work on."""
