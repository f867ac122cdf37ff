"""The formats that declare their size and number their nodes, with an edge a line."""

import re
from collections.abc import Iterable, Sequence

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.cells import LineRows, rows_of
from nearflow.formats.graphs.listing import (
    Listing,
    after,
    declared,
    joined,
    lines_of,
    numbered,
    require_count,
    require_room,
)
from nearflow.schemas.arrays import Floats, Nodes
from nearflow.schemas.errors import BadInput


def read_matrix_market(blocks: Sequence[LineBlock], arcs: bool) -> Listing:
    """A matrix that is not square is a bipartite graph, with its rows as the users."""
    banner = re.findall(r"[a-z-]+", next(lines_of(blocks))[1].lower())
    if "array" in banner or (arcs and {"complex", "skew-symmetric"} & set(banner)):
        raise BadInput("line 1: only a `coordinate` matrix of lengths or a pattern is a graph")
    line, words = header(blocks)
    left, right, entries = declared(line, words, "rows columns entries")
    square = left == right
    require_room(line, left if square else left + right)
    length = 2 if arcs and {"real", "double", "integer"} & set(banner) else None
    sources, targets, lengths = _edges(rows_of(after(blocks, line)), 0, 1, (left, right), length)
    require_count(line, "entries", entries, len(sources))
    if square:
        ids = numbered(1, left)
        return Listing("Matrix Market", ids, sources, targets, lengths, "general" in banner)
    ids = numbered(1, left, right)
    return Listing("Matrix Market", ids, sources, targets + left, lengths, users=left)


def read_dimacs(blocks: Sequence[LineBlock], arcs: bool) -> Listing:
    """Shortest-path and flow problems have arcs (`a`); clique and colouring ones edges (`e`)."""
    line, words = header(blocks, "c#%")
    nodes, edges = declared(line, words[2:] if words[:1] == ["p"] else [], "nodes edges")
    require_room(line, nodes)
    body = after(blocks, line)
    first = next((text.split() for _, text in lines_of(body) if text[0] in "ae"), ["e"])
    length = len(first) - 1 if arcs and len(first) > 3 else None
    rows = map(_dimacs_edges, rows_of(body))
    sources, targets, lengths = _edges(rows, 1, 1, (nodes, nodes), length)
    require_count(line, "edges", edges, len(sources))
    return Listing("DIMACS", numbered(1, nodes), sources, targets, lengths, first[0] == "a")


def read_counted(blocks: Sequence[LineBlock], arcs: bool) -> Listing:
    """The lists of ORCA and ESCAPE. Nodes count from 0, unless one has the number `nodes`."""
    line, words = header(blocks)
    nodes, edges = declared(line, words, "nodes edges")
    require_room(line, nodes)
    body = after(blocks, line)
    length = 2 if arcs and len(header(body)[1]) > 2 else None
    sources, targets, lengths = _edges(rows_of(body), 0, 0, (nodes + 1, nodes + 1), length)
    require_count(line, "edges", edges, len(sources))
    first = int(len(sources) and max(sources.max(), targets.max()) == nodes)
    if first and min(sources.min(), targets.min()) == 0:
        raise BadInput(f"line {line} declares {nodes:,} nodes, but they run from 0 to {nodes}")
    kind = "an edge list under a line of counts"
    return Listing(kind, numbered(first, nodes), sources - first, targets - first, lengths)


def header(blocks: Sequence[LineBlock], comments: str = "#%") -> tuple[int, list[str]]:
    """Return the number and the words of the first line that is no comment."""
    lines = ((line, text.split()) for line, text in lines_of(blocks) if text[0] not in comments)
    return next(lines, (1, []))


def _dimacs_edges(rows: LineRows) -> LineRows:
    kinds = rows.column(0)
    edges = kinds.matching("^[ae]$")
    if not edges.all():
        kinds.refuse(~edges & ~kinds.matching("^(c|n$)"), "does not begin a DIMACS edge")
    return rows.where(edges)


def _edges(
    body: Iterable[LineRows], column: int, first: int, counts: tuple[int, int], length: int | None
) -> tuple[Nodes, Nodes, Floats | None]:
    sources, targets, lengths = [], [], []
    for rows in body:
        sources.append(joined([rows.nodes(column, first, counts[0])]))
        targets.append(joined([rows.nodes(column + 1, first, counts[1])]))
        if length is not None:
            lengths.append(rows.column(length).lengths())
    return joined(sources), joined(targets), None if length is None else joined(lengths, float)
