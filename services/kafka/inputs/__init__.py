"""From other people's topics to the log."""
