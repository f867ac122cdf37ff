"""Lists that give a node and then its neighbours: plain ones, Cytoscape's SIF and igraph's LGL."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.builder import GraphBuilder
from nearflow.formats.graphs.edge_list import Column, EdgeList, all_lines, lines_of
from nearflow.formats.graphs.lists import compact_ids, interned
from nearflow.formats.graphs.top import all_rows, find_top
from nearflow.formats.tables.dialect import WHITESPACE, Dialect, Row
from nearflow.formats.tables.table import listed, shown
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions


def read_adjacency(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    rows = list(_adjacency_rows(blocks, options))[bool(options.header) :]
    if rows and all(row.fields[0].endswith(":") for row in rows):
        rows = [Row(line, [fields[0][:-1], *fields[1:]]) for line, fields, *_ in rows]
    edges = _stars("an adjacency list", rows)
    if is_from_networkx(blocks) and options.graph_format is None and len(edges.ids) != len(rows):
        raise BadInput(
            f"NetworkX gives each node a line, but {len(rows):,} lines name {len(edges.ids):,} "
            "nodes; if names have spaces, write the file with a delimiter such as a tab, "
            "and if not, pass --graph-format adjacency"
        )
    return edges


def read_sif(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    """A row is a node, the kind of its edges, and their other ends. Any tab is the delimiter."""
    has_tabs = any("\t" in text for _, text in lines_of(blocks))
    dialect = find_top(blocks, options).dialect
    if options.delimiter is None and (has_tabs or _has_spaces(blocks, dialect)):
        dialect = Dialect("\t" if has_tabs else WHITESPACE, options.quote)
    rows = [_without_blanks(row) for row in all_rows(blocks, dialect, 1)][bool(options.header) :]
    if short := next((row for row in rows if len(row.fields) == 2), None):
        raise BadInput(
            f"line {short.line}: expected a node, an interaction and another node; "
            "for two nodes on a line, pass --graph-format edges"
        )
    kinds = list(dict.fromkeys(kind for row in rows for kind in row.fields[1:2]))
    edges = _stars("SIF", [Row(row.line, row.fields[:1] + row.fields[2:]) for row in rows])
    unread = f"Not read: column 2 (interactions: {listed(kinds, 5)})"
    advice = "; if it holds nodes, pass --graph-format edges" * (options.graph_format is None)
    return edges._replace(notes=[*edges.notes, unread + advice])


def read_lgl(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    """A line `# node` is followed by a line `neighbour [weight]` for each of its edges."""
    builder, source = GraphBuilder(options), ""
    for line, text in all_lines(blocks):
        name, *rest = text.split()
        if len(rest) > 1 or (name == "#" and not rest):
            raise BadInput(f"line {line}: expected `# node` or `node [weight]`, not {shown(text)}")
        if name == "#":
            builder.node(source := rest[0], line)
        else:
            builder.edge(source, name, line, {"weight": rest[0]} if rest else {})
    return builder.build("LGL", arcs)


def is_from_networkx(blocks: Sequence[LineBlock]) -> bool:
    """NetworkX begins an adjacency list with comments, of which the second is the time."""
    return any(re.match(r"# GMT \w{3} \w{3} ", text) for _, text in lines_of(blocks, 4))


def _adjacency_rows(blocks: Sequence[LineBlock], options: GraphOptions) -> Iterator[Row]:
    first = next((text for _, text in lines_of(blocks) if text[0] != "#"), "")
    top = find_top(blocks, options)
    if options.delimiter is None and re.match(r"[^\s:]+:\s", first):  # As in `1: 2, 3`.
        lines = all_lines(blocks, "#%")
        return (Row(line, re.findall(r"[^\s,]+", text) or [""]) for line, text in lines)
    return map(_without_blanks, all_rows(blocks, top.dialect, top.first_line))


def _has_spaces(blocks: Sequence[LineBlock], dialect: Dialect) -> bool:
    """A name may hold a comma, so spaces win unless the delimiter is on every longer line."""
    return any(" " in t and dialect.delimiter not in t for _, t in lines_of(blocks) if t[0] != "#")


def _without_blanks(row: Row) -> Row:
    return Row(row.line, row.fields[:1] + [field for field in row.fields[1:] if field])


def _stars(kind: str, rows: Sequence[Row]) -> EdgeList:
    """Join the first node of each row to the others. A node that stands alone counts too."""
    if not rows:
        raise BadInput("the file has no nodes")
    widths = np.array([len(row.fields) for row in rows])
    lines = np.repeat([row.line for row in rows], widths)
    cells = Column(pa.array([field for row in rows for field in row.fields], pa.string()), lines)
    ids, nodes = interned([compact_ids(cells)])
    starts = np.cumsum(widths) - widths
    first = next((row for row in rows if len(row.fields) > 1), rows[0])
    note = f"Line {first.line} joins {shown(first.fields[0])} to {listed(first.fields[1:], 5)}"
    sources, targets = np.repeat(nodes[starts], widths - 1), np.delete(nodes, starts)
    return EdgeList(kind, ids, sources, targets, notes=[note] * (len(targets) > 0))
