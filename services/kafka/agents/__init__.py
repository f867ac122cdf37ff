"""The Faust agents: one module for each, with the topics that it reads and writes."""
