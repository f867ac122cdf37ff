"""The formats that declare their size and number their nodes."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.columns import choose_columns
from nearflow.formats.graphs.edge_list import (
    Column,
    EdgeList,
    edge_layout,
    further_columns,
    joined,
    joined_lengths,
    lines_of,
    read_columns,
)
from nearflow.formats.graphs.header import GraphHeader
from nearflow.formats.graphs.measures import UNUSED_LENGTHS
from nearflow.formats.graphs.top import find_top
from nearflow.formats.tables.delimited import single_spaces
from nearflow.formats.tables.dialect import COMMENT_MARKS, WHITESPACE, Dialect
from nearflow.formats.tables.layout import TableLayout
from nearflow.formats.tables.table import shown
from nearflow.schemas.arrays import Ints, Lengths, Nodes
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.jobs import GraphOptions

MOST_NODES = 2**31 - 1
BYTES_PER_NODE = 64  # Its id, its offset, and what a job keeps about it.

_NOT_DIMACS = re.compile(rb"\n[ \t]*+(?![aen]\s|[c#%])(\S+)")


def read_matrix_market(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    """A matrix that is not square is a bipartite graph, with its rows as the users."""
    banner = re.findall(r"[a-z-]+", next(lines_of(blocks))[1].lower())
    if "array" in banner or (arcs and {"complex", "skew-symmetric"} & set(banner)):
        raise BadInput("line 1: only a `coordinate` matrix of lengths or a pattern is a graph")
    line, words = first_words(blocks)
    left, right, entries = declared(line, words, "rows columns entries")
    square = left == right
    require_room(line, left if square else left + right)
    length = 2 if arcs and {"real", "double", "integer"} & set(banner) else None
    body = after(blocks, line)
    layout = spaced_layout(body, length)
    notes = [UNUSED_LENGTHS] if length is None and layout.width > 2 else []
    notes += further_columns(body, layout, 3 if layout.width > 2 else 2)
    sources, targets, lengths = _edges(body, layout, 1, left, right)
    require_count(line, "entries", entries, len(sources))
    kind = "Matrix Market"
    if square:
        ids = numbered(1, left)
        return EdgeList(kind, ids, sources, targets, lengths, "general" in banner, notes=notes)
    ids = numbered(1, left, right)
    return EdgeList(kind, ids, sources, targets + left, lengths, users=left, notes=notes)


def read_dimacs(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    """Shortest-path and flow problems have arcs (`a`); clique and colouring ones edges (`e`)."""
    line, words = first_words(blocks, "c#%")
    nodes, edges = declared(line, words[2:] if words[:1] == ["p"] else [], "nodes edges")
    require_room(line, nodes)
    body = after(blocks, line)
    first = next((text.split() for _, text in lines_of(body) if text[0] in "ae"), ["e"])
    length = len(first) - 1 if arcs and len(first) > 3 else None
    for block in body:
        if stray := _NOT_DIMACS.search(b"\n" + block.data):
            at = block.line + block.data.count(b"\n", 0, stray.start())
            word = shown(stray[1].decode(errors="replace"))
            raise BadInput(f"line {at}: {word} does not begin a DIMACS edge")
    layout = spaced_layout(body, length, source=1, comments="cn#%")
    sources, targets, lengths = _edges(body, layout, 1, nodes, nodes)
    require_count(line, "edges", edges, len(sources))
    notes = [UNUSED_LENGTHS] * (len(first) > 3 and not arcs)
    if len(first) > 4:
        notes.append("Of the numbers after an arc's two nodes, only the last is its length")
    notes += further_columns(body, layout, max(len(first), 3))
    ids = numbered(1, nodes)
    return EdgeList("DIMACS", ids, sources, targets, lengths, first[0] == "a", notes=notes)


def read_counted(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    """The lists of ORCA and ESCAPE. Nodes count from 0, unless one has the number `nodes`."""
    line, words = counts_above(blocks)
    nodes, edges = declared(line, words, "nodes edges")
    require_room(line, nodes)
    body = after(blocks, line)
    layout, notes = _counted_layout(body, options, arcs)
    sources, targets, lengths = _edges(body, layout, 0, nodes + 1, nodes + 1)
    require_count(line, "edges", edges, len(sources))
    first = int(len(sources) and max(sources.max(), targets.max()) == nodes)
    if first and min(sources.min(), targets.min()) == 0:
        raise BadInput(f"line {line} declares {nodes:,} nodes, but they run from 0 to {nodes}")
    kind, ids = "an edge list under a line of counts", numbered(first, nodes)
    return EdgeList(kind, ids, sources - first, targets - first, lengths, notes=notes)


def read_metis(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    """Under `nodes edges [fmt [ncon]]`, line i lists the neighbours of node i."""
    line, words = first_words(blocks)
    defaults = ["0", "1"][len(words) - 2 :] if len(words) > 1 else []
    nodes, edges, fmt, constraints = declared(line, words + defaults, "nodes edges fmt ncon")
    if fmt not in (0, 1, 10, 11, 100, 101, 110, 111):
        raise BadInput(f"line {line}: {fmt} is not a METIS fmt, which is three binary digits")
    require_room(line, max(nodes, constraints))
    skipped, step = fmt // 100 + fmt // 10 % 10 * constraints, 1 + fmt % 10
    degrees, targets, lengths = [], [], []
    for lists, lines in words_by_line(after(blocks, line)):
        lists = pc.list_slice(lists, skipped) if skipped else lists
        degree, odd = np.divmod(np.asarray(lists.value_lengths().fill_null(0)), step)
        if odd.any():
            raise BadInput(f"line {lines[odd.argmax()]}: a neighbour has no weight")
        cells, lines = lists.flatten(), np.repeat(lines, degree)
        degrees.append(degree)
        targets.append(Column(cells[::step], lines).nodes(1, nodes))
        if arcs and step == 2:
            lengths.append(Column(cells[1::2], lines).lengths())
    degree, heads = joined(degrees), joined(targets)
    listed = len(np.trim_zeros(degree, "b"))
    require_count(line, "nodes", nodes, max(listed, min(nodes, len(degree) + 1)))
    tails = np.repeat(np.arange(len(degree), dtype=np.uint32), degree)
    require_count(line, "ends of edges", 2 * edges, len(heads) + int((tails == heads).sum()))
    lopsided = np.bincount(tails, minlength=nodes) != np.bincount(heads, minlength=nodes)
    if lopsided.any():
        raise BadInput(f"node {lopsided.argmax() + 1} has an edge that only one of its ends lists")
    measured = joined(lengths, float) if lengths else None
    notes = [UNUSED_LENGTHS] * (step == 2 and not arcs)
    notes += ["Not read: the nodes' sizes and weights"] * (skipped > 0)
    return EdgeList("METIS", numbered(1, nodes), tails, heads, measured, notes=notes)


def first_words(blocks: Sequence[LineBlock], comments: str = "#%") -> tuple[int, list[str]]:
    """Return the number and the words of the first line that is not a comment."""
    lines = ((line, text.split()) for line, text in lines_of(blocks) if text[0] not in comments)
    return next(lines, (1, []))


def counts_above(blocks: Sequence[LineBlock]) -> tuple[int, list[str]]:
    """Return the first words, as `first_words` does, but join two lines that have one each."""
    line, words = first_words(blocks)
    if len(words) == 1 and len((second := first_words(after(blocks, line)))[1]) == 1:
        return second[0], words + second[1]
    return line, words


def after(blocks: Sequence[LineBlock], line: int) -> list[LineBlock]:
    return [blocks[0].from_line(line + 1), *blocks[1:]]


def declared(line: int, words: Sequence[str], shape: str) -> list[int]:
    """Read the counts of a header whose `shape` is such as "nodes edges"."""
    if len(words) != len(shape.split()) or not all(map(is_count, words)):
        raise BadInput(f"line {line}: expected `{shape}`, found {' '.join(words)[:60]!r}")
    return [int(word) for word in words]


def is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 100


def require_room(line: int, nodes: int) -> None:
    most = min(MOST_NODES, psutil.virtual_memory().total // BYTES_PER_NODE)
    if nodes > most:
        raise TooLarge(f"line {line}: {nodes:,} nodes are declared, and at most {most:,} fit")


def require_count(line: int, what: str, expected: int, found: int) -> None:
    if expected != found:
        raise BadInput(f"line {line} declares {expected:,} {what}, but the file has {found:,}")


def numbered(first: int, *sides: int) -> pa.LargeStringArray:
    """Return the ids of one side, or of two that are each numbered from `first`."""
    numbers = np.concatenate([np.arange(first, first + count) for count in sides])
    return pa.array(numbers).cast(pa.large_string())


def words_by_line(blocks: Sequence[LineBlock]) -> Iterator[tuple[pa.ListArray, Ints]]:
    """Yield the words and the number of each line but the comments. A blank line gives null."""
    for block in blocks:
        lines = pc.split_pattern(pa.array([single_spaces(block.data)]), "\n").flatten()[:-1]
        kept = ~np.asarray(pc.is_in(pc.binary_slice(lines, 0, 1), pa.array([b"#", b"%"])))
        lines = pc.if_else(pc.equal(lines, b""), None, lines).filter(kept)
        yield pc.split_pattern(lines, " "), block.line + np.flatnonzero(kept)


def spaced_layout(
    body: Sequence[LineBlock], length: int | None, source: int = 0, comments: str = COMMENT_MARKS
) -> TableLayout:
    """Lay out lines of numbers, in which the target follows the column `source`."""
    columns = {"source": source, "target": source + 1} | ({"length": length} if length else {})
    width = len(first_words(body, comments)[1])
    return edge_layout(Dialect(WHITESPACE, None), 1, width, columns, comments)


def _counted_layout(
    body: Sequence[LineBlock], options: GraphOptions, arcs: bool
) -> tuple[TableLayout, list[str]]:
    options = replace(options, header=False, delimiter=WHITESPACE)
    top = find_top(body, options)
    if not top.rows:
        return spaced_layout(body, None), []
    chosen = choose_columns(GraphHeader([], top.first_line, top.rows), options)
    length = chosen.roles.get("length") if arcs else None
    layout = spaced_layout(body, length)
    return layout, chosen.notes(arcs) + further_columns(body, layout, chosen.used()[-1] + 1)


def _edges(
    body: Sequence[LineBlock], layout: TableLayout, first: int, left: int, right: int
) -> tuple[Nodes, Nodes, Lengths | None]:
    sources, targets, lengths = [], [], []
    for source, target, length, _ in read_columns(body, layout):
        sources.append(source.nodes(first, left))
        targets.append(target.nodes(first, right))
        lengths.append(length)
    measured = joined_lengths(lengths) if "weight" in layout.columns else None
    return joined(sources), joined(targets), measured
