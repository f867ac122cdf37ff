"""Lists of edges whose nodes are whatever ids occur in them: plain, CSV, SNAP and KONECT."""

import re
from collections.abc import Sequence

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.edge_list import Column, EdgeList, joined, lines_of, read_columns
from nearflow.formats.graphs.numbered import is_count, numbered, require_count, require_room
from nearflow.formats.tables.columns import graph_ends
from nearflow.formats.tables.konect import konect_options
from nearflow.formats.tables.layout import find_graph_layout
from nearflow.schemas.arrays import Ints, Nodes
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import NO_COLUMN, ReadOptions

SAMPLE_LINES = 200
SNAP_COUNTS = re.compile(r"#\s*Nodes:\s*(\d{1,18})\s+Edges:\s*(\d{1,18})")


def read_list(
    blocks: Sequence[LineBlock],
    arcs: bool,
    options: ReadOptions = ReadOptions(),  # noqa: B008 - it is frozen.
    is_bipartite: bool = False,
) -> EdgeList:
    """The graph is also bipartite if its header names a user and an item."""
    layout = next(filter(None, (find_graph_layout(block, options) for block in blocks)), None)
    if layout is None:
        raise BadInput("the file has no nodes")
    sources, targets, parts = [], [], []
    for source, target, part in read_columns(blocks, layout, arcs):
        sources.append(_ids(source))
        targets.append(_ids(target))
        parts.append(part)
    lengths = joined(parts, float) if arcs and "weight" in layout.columns else None
    kind = "an edge list" + f" from line {layout.first_line} on" * (layout.first_line > 1)
    if (ends := (layout.columns["user"] + 1, layout.columns["item"] + 1)) != (1, 2):
        kind += ", with its nodes in columns {} and {}".format(*ends)
    if is_bipartite or ((header := graph_ends(layout.names)) and header.is_bipartite):
        (users, tails), (items, heads) = _interned(sources), _interned(targets)
        ids = pa.concat_arrays([users, items])
        return EdgeList(kind, ids, tails, heads + len(users), lengths, users=len(users))
    ids, nodes = _interned(sources + targets)
    return EdgeList(kind, ids, nodes[: len(nodes) // 2], nodes[len(nodes) // 2 :], lengths)


def read_snap(blocks: Sequence[LineBlock], arcs: bool) -> EdgeList:
    listed = read_list(blocks, arcs)
    comments = [(line, text) for line, text in lines_of(blocks, SAMPLE_LINES) if text[0] == "#"]
    for line, text in comments:
        # Some files count an edge once and list it in both directions.
        if (counts := SNAP_COUNTS.match(text)) and 2 * int(counts[2]) != len(listed.sources):
            require_count(line, "edges", int(counts[2]), len(listed.sources))
    directed = any(re.match(r"#\s*Directed\b", text) for _, text in comments)
    return listed._replace(kind="SNAP", directed=directed)


def read_konect(blocks: Sequence[LineBlock], arcs: bool) -> EdgeList:
    (_, banner), (line, second), *_ = *lines_of(blocks, SAMPLE_LINES), (0, "")
    marks = set(re.split(r"[%\s]+", banner))
    if "dynamic" in marks:
        raise BadInput("line 1: a `dynamic` network is a log of changes; replay it into a server")
    weights = NO_COLUMN if marks & {"unweighted", "positive"} else None
    options = konect_options(blocks[0], ReadOptions())
    options = msgspec.structs.replace(options, weight_column=weights, time_column=None)
    listed = read_list(blocks, arcs, options, is_bipartite="bip" in marks)
    listed = listed._replace(kind="KONECT", directed="asym" in marks)
    counts = second[1:].split() if second.startswith("%") else []
    if len(counts) != 3 or not all(map(is_count, counts)):
        return listed
    edges, left, right = map(int, counts)
    require_count(line, "edges", edges, len(listed.sources))
    return _with_isolated(listed, line, left, right)


def _with_isolated(listed: EdgeList, line: int, left: int, right: int) -> EdgeList:
    """Add the declared nodes that have no edge, if the ids are numbers in the declared range."""
    require_room(line, left + right)
    if not pc.all(pc.match_substring_regex(listed.ids, r"^[1-9]\d{0,9}$")).as_py():
        return listed
    numbers = np.asarray(listed.ids.cast(pa.int64())) - 1
    sources, targets = numbers[listed.sources], numbers[listed.targets]
    if sources.max() >= left or targets.max() >= right:
        return listed
    if listed.users is None:
        ids, users = numbered(1, max(left, right)), None
    else:
        ids, users, targets = numbered(1, left, right), left, targets + left
    return listed._replace(
        ids=ids, users=users, sources=joined([sources]), targets=joined([targets])
    )


def _ids(column: Column) -> Ints | pa.LargeStringArray:
    """Numbers stand in for the ids that spell them, since they are quicker to tell apart."""
    return column.ids() if (numbers := column.integers()) is None else numbers


def _interned(parts: Sequence[Ints | pa.LargeStringArray]) -> tuple[pa.LargeStringArray, Nodes]:
    """Return the distinct ids, in order, and the place among them of each that was given."""
    if not all(isinstance(part, np.ndarray) for part in parts):
        texts = pa.chunked_array([pa.array(part).cast(pa.large_string()) for part in parts])
        ids = pc.unique(texts).sort()
        return ids, joined(map(np.asarray, pc.index_in(texts, ids).chunks))
    largest = max((part.max(initial=0) for part in parts), default=0)
    if largest > 4 * sum(map(len, parts)):
        ids, nodes = np.unique(joined(parts, np.int64), return_inverse=True)
        return pa.array(ids).cast(pa.large_string()), nodes.astype(np.uint32)
    used = np.zeros(largest + 1, np.bool_)
    for part in parts:
        used[part] = True
    place = np.cumsum(used, dtype=np.uint32) - used
    return pa.array(np.flatnonzero(used)).cast(pa.large_string()), joined(place[p] for p in parts)
