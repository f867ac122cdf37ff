"""Graph files, as the batch jobs read them."""

from nearflow.formats.graphs.cache import save_cache
from nearflow.formats.graphs.reader import read_graph

__all__ = ["read_graph", "save_cache"]
