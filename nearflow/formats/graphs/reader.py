"""Read a graph file of any known format, compressed or not."""

from collections.abc import Callable, Sequence
from pathlib import Path

from nearflow.formats.files.content import open_content
from nearflow.formats.files.text import LineBlock, read_blocks
from nearflow.formats.graphs.cache import is_cache, load_cache
from nearflow.formats.graphs.edge_list import EdgeList, lines_of
from nearflow.formats.graphs.gml import read_gml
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

READERS: dict[str, Callable[[Sequence[LineBlock], bool], EdgeList]] = {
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
        edge_list = _read_edge_list(path, format, arcs)
    except BadInput as error:
        raise type(error)(f"{Path(path).name}: {error}") from None
    directed = arcs and edge_list.directed
    csr, lengths = from_edges(
        len(edge_list.ids),
        edge_list.sources,
        edge_list.targets,
        edge_list.lengths,
        directed=directed,
    )
    graph = NamedGraph(csr, lengths, edge_list.ids, edge_list.users)
    note(f"Read {Path(path).name} as {edge_list.kind}: {_summary(graph, edge_list, directed)}")
    return graph


def _read_edge_list(path: str | Path, format: str | None, arcs: bool) -> EdgeList:
    with open_content(path, lambda done, total: None) as content:
        blocks = list(read_blocks(content.chunks, None))
    if not blocks or not any(lines_of(blocks)):
        raise BadInput("the file is empty")
    edge_list = READERS[format or recognise(blocks)](blocks, arcs)
    if not len(edge_list.ids):
        raise BadInput("the file has no nodes")
    return edge_list


def _summary(graph: NamedGraph, edge_list: EdgeList, directed: bool) -> str:
    edges = len(graph.csr.neighbours) // (1 if directed else 2)
    summary = f"{len(graph.ids):,} nodes, {edges:,} {'arcs' if directed else 'undirected edges'}"
    if graph.lengths is not None:
        summary += " with lengths"
    if graph.users is not None:
        summary += ", bipartite"
    if loops := int((edge_list.sources == edge_list.targets).sum()):
        summary += f"; {loops:,} loops dropped"
    return summary
