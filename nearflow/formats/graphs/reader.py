"""Read a graph file of any known format, compressed or not."""

from collections.abc import Callable, Sequence
from pathlib import Path

from nearflow.formats.files.content import open_content
from nearflow.formats.files.text import LineBlock, read_blocks
from nearflow.formats.graphs.cache import is_cache, load_cache
from nearflow.formats.graphs.gml import read_gml
from nearflow.formats.graphs.listing import Listing, lines_of
from nearflow.formats.graphs.lists import read_konect, read_list, read_snap
from nearflow.formats.graphs.numbered import (
    read_counted,
    read_dimacs,
    read_matrix_market,
    read_metis,
)
from nearflow.formats.graphs.recognition import recognise
from nearflow.graph.static.csr import NamedGraph, from_edges
from nearflow.schemas.errors import BadInput

READERS: dict[str, Callable[[Sequence[LineBlock], bool], Listing]] = {
    "edges": read_list,
    "counted": read_counted,
    "snap": read_snap,
    "konect": read_konect,
    "mtx": read_matrix_market,
    "metis": read_metis,
    "dimacs": read_dimacs,
    "gml": read_gml,
}


def read_graph(
    path: str | Path,
    *,
    format: str | None = None,
    arcs: bool = False,
    note: Callable[[str], None] = lambda _: None,
) -> NamedGraph:
    """Read an undirected graph; with `arcs`, keep the lengths and direction that the file has."""
    if format is not None and format not in READERS:
        raise BadInput(f"{format[:40]!r} is no graph format; choose from {', '.join(READERS)}")
    try:
        if is_cache(path):
            graph = load_cache(path, arcs=arcs)
            note(f"Read {Path(path).name} as a CSR cache: {len(graph.ids):,} nodes")
            return graph
        listing = _listing(path, format, arcs)
    except BadInput as error:
        raise type(error)(f"{Path(path).name}: {error}") from None
    directed = arcs and listing.directed
    csr, lengths = from_edges(
        len(listing.ids), listing.sources, listing.targets, listing.lengths, directed=directed
    )
    graph = NamedGraph(csr, lengths, listing.ids, listing.users)
    note(f"Read {Path(path).name} as {listing.kind}: {_summary(graph, listing, directed)}")
    return graph


def _listing(path: str | Path, format: str | None, arcs: bool) -> Listing:
    with open_content(path, lambda done, total: None) as content:
        blocks = list(read_blocks(content.chunks, None))
    if not blocks or not any(lines_of(blocks)):
        raise BadInput("the file is empty")
    listing = READERS[format or recognise(blocks)](blocks, arcs)
    if not len(listing.ids):
        raise BadInput("the file has no nodes")
    return listing


def _summary(graph: NamedGraph, listing: Listing, directed: bool) -> str:
    edges = len(graph.csr.neighbours) // (1 if directed else 2)
    summary = f"{len(graph.ids):,} nodes, {edges:,} {'arcs' if directed else 'undirected edges'}"
    if graph.lengths is not None:
        summary += " with lengths"
    if graph.users is not None:
        summary += ", bipartite"
    if loops := int((listing.sources == listing.targets).sum()):
        summary += f"; {loops:,} loops dropped"
    return summary
