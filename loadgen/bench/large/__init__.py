"""The batch jobs at the sizes of their papers, as commands: time and peak memory, from the file."""
