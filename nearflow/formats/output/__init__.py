"""Writers of tables and graphs. Whatever an id holds, it stays text."""
