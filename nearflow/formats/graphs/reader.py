"""Tell a graph file's format from its content, and read it, compressed or not."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from nearflow.formats.files.content import open_content
from nearflow.formats.files.text import LineBlock, count_lines, read_blocks
from nearflow.formats.graphs import lists, numbered
from nearflow.formats.graphs.cache import is_cache, load_cache
from nearflow.formats.graphs.edge_list import Column, EdgeList, lines_of
from nearflow.formats.graphs.gml import read_gml
from nearflow.formats.tables.delimited import read_cells
from nearflow.graph.static.csr import NamedGraph, from_edges, from_weighted_edges
from nearflow.schemas.errors import BadInput

READERS: dict[str, Callable[[Sequence[LineBlock], bool], EdgeList]] = {
    "edges": lists.read_list,
    "counted": numbered.read_counted,
    "snap": lists.read_snap,
    "konect": lists.read_konect,
    "mtx": numbered.read_matrix_market,
    "metis": numbered.read_metis,
    "dimacs": numbered.read_dimacs,
    "gml": read_gml,
}
_MARKS = {
    "mtx": r"(?i)\A%+\s*MatrixMarket",
    "konect": r"\A%\s*(sym|asym|bip)\b",
    "dimacs": r"\A(c.*\n)*p\s+[A-Za-z]+\s+\d+\s+\d+",
    "gml": r"(?m)^graph\s*\[",
    "snap": rf"(?m)^(#\s*(Und|D)irected\b|{lists.SNAP_COUNTS.pattern})",
}
_FEWEST_TO_DOUBT = 20  # In a shorter list, any first edge may look like a wrong pair of counts.
_MOST_SPARSE = 1000  # A count of nodes this many times the largest id is not plausible.


def read_graph(
    path: str | Path,
    *,
    format: str | None = None,
    arcs: bool = False,
    note: Callable[[str], None] = lambda _: None,
) -> NamedGraph:
    """Read an undirected graph; with `arcs`, keep the lengths and direction that the file has."""
    _require_known(format)
    with _naming(path):
        if is_cache(path):
            graph = load_cache(path, arcs=arcs)
            note(f"Read {Path(path).name} as a CSR cache: {len(graph.ids):,} nodes")
            return graph
        listed = _read_edge_list(path, format, arcs)
    directed = arcs and listed.directed
    csr, lengths = from_edges(
        len(listed.ids), listed.sources, listed.targets, listed.lengths, directed=directed
    )
    graph = NamedGraph(csr, lengths, listed.ids, listed.users, directed=directed)
    note(f"Read {Path(path).name} as {listed.kind}: {_summary(graph, listed, directed)}")
    return graph


def read_weighted_graph(
    path: str | Path, *, format: str | None = None, note: Callable[[str], None] = lambda _: None
) -> NamedGraph:
    """Read an undirected graph, and take as weights the numbers that `arcs` takes as lengths."""
    _require_known(format)
    with _naming(path):
        if is_cache(path):
            raise BadInput("a CSR cache keeps lengths and no weights; give the file it came from")
        listed = _read_edge_list(path, format, arcs=True)
        edges = listed.sources, listed.targets, listed.lengths
        csr, weights = from_weighted_edges(len(listed.ids), *edges)
    graph = NamedGraph(csr, None, listed.ids, listed.users, weights=weights)
    note(f"Read {Path(path).name} as {listed.kind}: {_summary(graph, listed, directed=False)}")
    return graph


def _require_known(format: str | None) -> None:
    if format is not None and format not in READERS:
        raise BadInput(f"{format[:40]!r} is no graph format; choose from {', '.join(READERS)}")


@contextmanager
def _naming(path: str | Path) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        raise type(error)(f"{Path(path).name}: {error}") from None


def _read_edge_list(path: str | Path, format: str | None, arcs: bool) -> EdgeList:
    with open_content(path, lambda done, total: None) as content:
        blocks = list(read_blocks(content.chunks, None))
    if not blocks or not any(lines_of(blocks)):
        raise BadInput("the file is empty")
    listed = READERS[format or _recognise(blocks)](blocks, arcs)
    if not len(listed.ids):
        raise BadInput("the file has no nodes")
    return listed


def _summary(graph: NamedGraph, listed: EdgeList, directed: bool) -> str:
    edges = len(graph.csr.neighbours) // (1 if directed else 2)
    summary = f"{len(graph.ids):,} nodes, {edges:,} {'arcs' if directed else 'undirected edges'}"
    if graph.lengths is not None:
        summary += " with lengths"
    if graph.weights is not None:
        summary += ", weighted by repeats" if listed.lengths is None else " with weights"
    if graph.users is not None:
        summary += ", bipartite"
    if loops := int((listed.sources == listed.targets).sum()):
        summary += f"; {loops:,} loops dropped"
    return summary


def _recognise(blocks: Sequence[LineBlock]) -> str:
    head = "\n".join(text for _, text in lines_of(blocks, 5 * lists.SAMPLE_LINES))
    if marked := next((name for name, mark in _MARKS.items() if re.search(mark, head)), None):
        return marked
    if re.match(r'<[?!]|<(graphml|gexf|html)|[\[{]\s*["\[{]|(?i:\*vertices)|digraph\b', head):
        raise BadInput("this is not in a graph format that can be read; save it as an edge list")
    if head.startswith("\x1b["):
        raise BadInput("it begins with a terminal's colour code; save the file as plain text")
    line, words = numbered.first_words(blocks)
    if not 2 <= len(words) <= 4 or not all(map(numbered.is_count, words)):
        return "edges"
    body = numbered.after(blocks, line)
    if _is_metis(blocks, body, int(words[0])):
        return "metis"
    return "counted" if len(words) == 2 and _is_counted(body, line, *map(int, words)) else "edges"


def _is_metis(blocks: Sequence[LineBlock], body: Sequence[LineBlock], nodes: int) -> bool:
    """Rows of many widths are METIS, sound or not. Others are only if all its checks pass."""
    by_line, lines = next(numbered.words_by_line(body))
    cells, bounds = by_line.flatten(), np.asarray(by_line.drop_null().offsets)
    if not len(cells):
        return count_lines(body[0].data) >= nodes > 0 and _passes_as_metis(blocks)
    firsts, lasts = (Column(cells.take(at), lines) for at in (bounds[:-1], bounds[1:] - 1))
    if firsts.integers() is None:
        return False
    if len(np.unique(np.diff(bounds))) > 2 and lasts.integers() is not None:
        return True
    count = sum(count_lines(block.data) for block in body)
    return nodes - 1 <= count <= nodes + lists.SAMPLE_LINES and _passes_as_metis(blocks)


def _passes_as_metis(blocks: Sequence[LineBlock]) -> bool:
    try:
        numbered.read_metis(blocks, arcs=False)
    except BadInput:
        return False
    return True


def _is_counted(body: Sequence[LineBlock], line: int, nodes: int, edges: int) -> bool:
    found, smallest, largest = 0, nodes, 0
    for cells in read_cells(body, numbered.spaced_layout(body, None), in_threads=False):
        for column in (cells.users, cells.items):
            ends = Column(column, cells.lines).integers()
            if ends is None or (largest := ends.max(initial=largest)) > nodes:
                return False
            smallest = ends.min(initial=smallest)
        found += len(cells.lines)
    if not found or (smallest == 0 and largest == nodes):
        return False
    plausible = nodes <= _MOST_SPARSE * (largest + 1)
    wider = all(len(text.split()) > 2 for _, text in lines_of(body) if text[0] not in "#%")
    if wider or (found == edges and plausible and (largest < nodes or edges > nodes)):
        return True
    if found == edges or (found >= _FEWEST_TO_DOUBT and largest < nodes < edges - 1):
        raise BadInput(
            f"line {line} may be an edge, or declare {nodes:,} nodes and {edges:,} edges "
            f"({found:,} follow); say which with --graph-format edges or --graph-format counted"
        )
    return False
