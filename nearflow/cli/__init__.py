"""The `nearflow` command."""
