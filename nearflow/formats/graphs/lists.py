"""Lists of edges whose nodes are whatever ids occur in them: plain, CSV, SNAP and KONECT."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.columns import DIRECTIONS, choose_columns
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
from nearflow.formats.graphs.header import find_header
from nearflow.formats.graphs.numbered import (
    first_words,
    is_count,
    numbered,
    require_count,
    require_room,
)
from nearflow.formats.graphs.top import find_top
from nearflow.schemas.arrays import Flags, Ints, Nodes
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions
from nearflow.schemas.reading import NO_COLUMN

IdPart: TypeAlias = Ints | Nodes | pa.LargeStringArray

SAMPLE_LINES = 200
SNAP_COUNTS = re.compile(r"#\s*Nodes:\s*(\d{1,18})\s+Edges:\s*(\d{1,18})")

_UNWEIGHTED = {"unweighted", "positive"}


def read_list(
    blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool, is_bipartite: bool = False
) -> EdgeList:
    """The graph is also bipartite if its header names a user and an item."""
    top = find_top(blocks, options)
    if not top.rows:
        raise BadInput("the file has no nodes")
    header = find_header(top, options)
    chosen = choose_columns(header, options)
    read = {role: at for role, at in chosen.roles.items() if arcs or role != "length"}
    layout = edge_layout(top.dialect, header.first_line, header.width, read)
    sources, targets, lengths, directions = [], [], [], []
    for part in read_columns(blocks, layout, options.decimal_mark):
        sources.append(compact_ids(part.sources))
        targets.append(compact_ids(part.targets))
        lengths.append(part.lengths)
        if part.directions is not None:
            directions.append(_are_directed(part.directions))
    kind = "an edge list" + f" from line {header.first_line} on" * (header.first_line > 1)
    if (ends := (read["source"] + 1, read["target"] + 1)) != (1, 2):
        kind += ", with its nodes in columns {} and {}".format(*ends)
    one_way = joined(directions, bool)
    return edges_between(kind, sources, targets, is_bipartite or chosen.is_bipartite)._replace(
        lengths=joined_lengths(lengths) if "length" in read else None,
        directed=bool(one_way.any()),
        two_way=~one_way if directions else None,
        notes=chosen.notes(arcs) + further_columns(blocks, layout, chosen.used()[-1] + 1),
    )


def edges_between(
    kind: str, sources: Sequence[IdPart], targets: Sequence[IdPart], is_bipartite: bool = False
) -> EdgeList:
    """Number the nodes, given the ids of the edges' ends in parts."""
    if is_bipartite:
        (users, tails), (items, heads) = interned(sources), interned(targets)
        ids = pa.concat_arrays([users, items])
        return EdgeList(kind, ids, tails, heads + len(users), users=len(users))
    ids, nodes = interned([*sources, *targets])
    return EdgeList(kind, ids, nodes[: len(nodes) // 2], nodes[len(nodes) // 2 :])


def compact_ids(column: Column) -> IdPart:
    """Numbers stand in for the ids that spell them, since they are quicker to tell apart."""
    return column.ids() if (numbers := column.integers()) is None else numbers


def read_snap(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    listed = read_list(blocks, options, arcs)
    comments = [(line, text) for line, text in lines_of(blocks, SAMPLE_LINES) if text[0] == "#"]
    for line, text in comments:
        # Some files count an edge once and list it in both directions.
        if (counts := SNAP_COUNTS.match(text)) and 2 * int(counts[2]) != len(listed.sources):
            require_count(line, "edges", int(counts[2]), len(listed.sources))
    directed = any(re.match(r"#\s*Directed\b", text) for _, text in comments)
    return listed._replace(kind="SNAP", directed=directed)


def read_konect(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    (_, banner), (line, second), *_ = *lines_of(blocks, SAMPLE_LINES), (0, "")
    marks = set(re.split(r"[%\s]+", banner))
    if "dynamic" in marks:
        raise BadInput("line 1: a `dynamic` network is a log of changes; replay it into a server")
    if "length" not in options.requested():
        options = replace(options, length_column=NO_COLUMN if marks & _UNWEIGHTED else None)
    if len(first_words(blocks)[1]) > 1:
        options = replace(options, delimiter=options.delimiter or "space")
    options = replace(options, header=False, time_column=options.time_column or NO_COLUMN)
    listed = read_list(blocks, options, arcs, is_bipartite="bip" in marks)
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


def _are_directed(column: Column) -> Flags:
    words = pc.utf8_lower(column.decoded())
    places = np.asarray(pc.index_in(words, pa.array(list(DIRECTIONS))).fill_null(-1))
    column.refuse(places < 0, "is no direction; pass --directed or --undirected for all edges")
    return np.take(list(DIRECTIONS.values()), places)


def interned(parts: Sequence[IdPart]) -> tuple[pa.LargeStringArray, Nodes]:
    """Return the distinct ids, in order, and the place among them of each that was given."""
    if not all(isinstance(part, np.ndarray) for part in parts):
        texts = pa.chunked_array([pa.array(part).cast(pa.large_string()) for part in parts])
        ids = pc.unique(texts).sort()
        return ids, joined(map(np.asarray, pc.index_in(texts, ids).chunks))
    largest = max((int(part.max(initial=0)) for part in parts), default=0)
    if largest > 4 * sum(map(len, parts)):
        ids, nodes = np.unique(joined(parts, np.int64), return_inverse=True)
        return pa.array(ids).cast(pa.large_string()), nodes.astype(np.uint32)
    used = np.zeros(largest + 1, np.bool_)
    for part in parts:
        used[part] = True
    place = np.cumsum(used, dtype=np.uint32) - used
    numbers, at = np.empty(sum(map(len, parts)), np.uint32), 0
    for part in parts:
        place.take(part, out=numbers[at : (at := at + len(part))], mode="clip")
    return pa.array(np.flatnonzero(used)).cast(pa.large_string()), numbers
