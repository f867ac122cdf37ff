"""From rows and columns to edges: CSV, JSON, Parquet and KONECT."""
