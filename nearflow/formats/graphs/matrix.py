"""Adjacency matrices as text, with or without the names of their rows and columns.

A matrix whose rows and columns are different nodes is a bipartite graph. Any other is directed
unless it is symmetric.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.files.text import LineBlock, count_lines
from nearflow.formats.graphs.edge_list import Column, EdgeList, joined
from nearflow.formats.graphs.header import are_positions, is_counter
from nearflow.formats.graphs.measures import UNUSED_LENGTHS, is_numeric, length_among
from nearflow.formats.graphs.numbered import numbered
from nearflow.formats.graphs.top import (
    TOP_ROWS,
    GraphTop,
    all_rows,
    find_top,
    names_ends,
)
from nearflow.formats.tables.dialect import Row
from nearflow.formats.tables.numbers import decimal_mark_of
from nearflow.formats.tables.opening import filled, usual_width
from nearflow.formats.tables.table import listed
from nearflow.schemas.arrays import Floats, Nodes
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions

_NO_EDGE = ("", "0", "0.0", "-", "na", "nan", "inf", "false")
_CORNER = 20  # So many rows show what a large matrix is like.
_WIDEST_EDGE_LIST = 4  # Two ends, a length and a time.


class _Frame(NamedTuple):
    """What stands around the numbers."""

    names: list[str]  # of the columns; empty if they have none
    has_row_names: bool
    rows: list[Row]  # the first ones below the names

    def cells(self) -> list[list[str]]:
        return [row.fields[self.has_row_names :] for row in self.rows]


def is_matrix(blocks: Sequence[LineBlock], top: GraphTop, options: GraphOptions) -> bool:
    """A list of edges may be square by chance, so a small matrix has to look like one."""
    frame = _frame(top, options)
    cells = frame.cells()
    if _repeats_its_names(frame):
        return True
    if not cells or len({*map(len, cells)}) > 1 or names_ends(Row(0, frame.names)):
        return False
    width = len(cells[0])
    if width < 2 or len(frame.names) not in (0, width) or not _are_entries(cells):
        return False
    is_square = len(cells) == width or (len(cells) < width and _goes_on(blocks, top))
    if frame.has_row_names and frame.names and not are_positions(frame.names):
        row_names = [row.fields[0] for row in frame.rows]
        if set(row_names) <= set(frame.names) or _is_two_mode(frame, row_names):
            return True
    if is_square and width > 2 and (width > _WIDEST_EDGE_LIST + 1 or _is_adjacency(cells)):
        return not _has_ids_first(cells)
    if width >= _WIDEST_EDGE_LIST and len(cells) > 2 and (_is_binary(cells) or _is_sparse(cells)):
        raise BadInput(
            f"line {frame.rows[0].line}: these rows look like a matrix, but it is not "
            "square; pass --graph-format matrix for a bipartite graph, or --graph-format edges"
        )
    return False


def read_matrix(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    top = find_top(blocks, options)
    if not top.rows or not (frame := _frame(top, options)).rows:
        raise BadInput("the matrix has no rows")
    width = len(frame.names or frame.cells()[0])
    commas = [cell for row in frame.cells() for cell in row if "," in cell]
    mark = options.decimal_mark or decimal_mark_of(commas[:TOP_ROWS])
    row_names, targets, values = [], [], []
    for row in all_rows(blocks, top.dialect, frame.rows[0].line):
        columns, numbers = _entries(row, frame.has_row_names, width, mark, arcs)
        row_names.append(row.fields[0])
        targets.append(columns)
        values.append(numbers)
    sources = np.repeat(np.arange(len(targets), dtype=np.uint32), list(map(len, targets)))
    edges = EdgeList(
        "a matrix", numbered(0, width), sources, joined(targets), joined(values, float)
    )
    edges = _named(edges, frame, row_names if frame.has_row_names else [], len(targets))
    if options.graph_format is None:
        _refuse_near_names(edges)
    return _finished(edges, arcs)


def _frame(top: GraphTop, options: GraphOptions) -> _Frame:
    titles = next((at for at, row in enumerate(top.rows) if filled(row) > 1), 0)
    first, *below = top.rows[titles:]
    if all(row.fields[-1] == "" for row in top.rows[titles:]):  # A delimiter ends each row.
        first, *below = (Row(row.line, row.fields[:-1]) for row in top.rows[titles:])
    width = usual_width([first, *below])
    words = [not _is_entry(field) for field in first.fields]
    has_corner = first.fields[0] == "" and bool(below) and below[0].fields[0] != ""
    is_short = bool(below) and len(first.fields) == len(below[0].fields) - 1
    is_numbered = _are_numbers_of_nodes(first.fields) and (
        len(below) == width > 2 or (width >= TOP_ROWS and bool(below))
    )
    has_names = has_corner or is_short or is_numbered or any(words[1:])
    if not (has_names if options.header is None else options.header):
        return _Frame([], words[0], [first, *below])
    has_row_names = has_corner or is_short or any(not _is_entry(row.fields[0]) for row in below)
    has_row_names |= [row.fields[0] for row in below] == first.fields[1:TOP_ROWS]
    return _Frame(first.fields[has_row_names and not is_short :], has_row_names, below)


def _repeats_its_names(frame: _Frame) -> bool:
    """Such a file is a matrix even if a cell is amiss, and the reader can say which."""
    names = {name for name in frame.names if not _is_entry(name)}
    rows = [row.fields for row in frame.rows[:_CORNER]]
    cells = [cell for row in rows for cell in row[:TOP_ROWS]]
    repeats = sum(bool(names.intersection(row)) for row in rows)
    is_repeated = repeats > max(2, len(rows) // 2) and len(names) >= len(rows) - 1
    return is_repeated and 2 * sum(map(_is_entry, cells)) > len(cells)


def _are_numbers_of_nodes(fields: Sequence[str]) -> bool:
    return all(map(str.isdecimal, fields)) and len(set(fields)) == len(fields)


def _is_entry(text: str) -> bool:
    return text.lower() in (*_NO_EDGE, "true") or is_numeric(text)


def _are_entries(cells: Sequence[Sequence[str]]) -> bool:
    return all(map(_is_entry, {cell for row in cells for cell in row[:TOP_ROWS]}))


def _is_zero(text: str) -> bool:
    return text.lower() in _NO_EDGE or not text.partition("e")[0].strip("0.,")


def _is_binary(cells: Sequence[Sequence[str]]) -> bool:
    return all(_is_zero(c) or c in ("1", "1.0") for c in {cell for row in cells for cell in row})


def _is_sparse(cells: Sequence[Sequence[str]]) -> bool:
    """Tell whether rows that are too wide for edges mostly have zeros where the ends would be."""
    loops = sum(_is_zero(row[0]) and _is_zero(row[1]) for row in cells)
    return len(cells[0]) > _WIDEST_EDGE_LIST and 3 * loops > len(cells)


def _goes_on(blocks: Sequence[LineBlock], top: GraphTop) -> bool:
    """Tell whether a file that is longer than its top has about as many lines as columns."""
    lines = sum(count_lines(block.data) for block in blocks) - top.rows[0].line
    return (not top.is_whole or len(blocks) > 1) and abs(
        lines - usual_width(top.rows)
    ) < TOP_ROWS // 10


def _is_adjacency(cells: Sequence[Sequence[str]]) -> bool:
    is_symmetric = [*map(list, zip(*cells, strict=True))] == list(cells)
    is_hollow = all(_is_zero(row[at]) for at, row in enumerate(cells))
    if len(cells) == 3:
        return is_hollow and (is_symmetric or _is_binary(cells))
    return is_hollow or is_symmetric or _is_binary(cells)


def _has_ids_first(cells: Sequence[Sequence[str]]) -> bool:
    """Tell a few edges with many columns from a matrix, which has zeros or else is symmetric."""
    size = min(len(cells), _CORNER)
    corner = [list(row[:size]) for row in cells[:size]]
    zeros = sum(_is_zero(cell) for row in corner for cell in row)
    return zeros < size and not _is_adjacency(corner)


def _is_two_mode(frame: _Frame, row_names: Sequence[str]) -> bool:
    """Rows that have names, or nothing but 0 and 1, are no numbered list of edges."""
    if len(set(row_names)) < len(row_names) or length_among(frame.names) is not None:
        return False
    cells = frame.cells()
    has_zeros = all(any(map(_is_zero, column)) for column in [*zip(*cells, strict=True)][:2])
    are_names = not any(map(is_numeric, row_names))
    return (are_names and (has_zeros or len(frame.names) > _WIDEST_EDGE_LIST)) or (
        len(frame.names) > 2 and _is_binary(cells)
    )


def _entries(
    row: Row, is_named: bool, width: int, mark: str | None, arcs: bool
) -> tuple[Nodes, Floats]:
    """Return the columns in which a row has an edge, and its numbers there."""
    if len(cells := row.fields[is_named:]) < width or any(cells[width:]):
        raise BadInput(f"line {row.line}: expected {width} entries of a matrix, found {len(cells)}")
    text = pc.replace_substring(pc.utf8_lower(pa.array(cells, pa.string())), "true", "1")
    columns = np.flatnonzero(~np.asarray(pc.is_in(text, pa.array(_NO_EDGE)))).astype(np.uint32)
    column = Column(text.take(columns), [row.line] * len(columns))
    numbers = column.numbers(mark, "; a matrix has its rows' names first, and then only numbers")
    if arcs:
        column.refuse(numbers < 0, "is a negative length")
    return columns[numbers != 0], numbers[numbers != 0]


def _named(edges: EdgeList, frame: _Frame, row_names: list[str], height: int) -> EdgeList:
    """R names the columns V1, V2 or X1, X2 where the rows are 1, 2."""
    names, width = frame.names, len(edges.ids)
    rows, columns = (_distinct(side, frame) for side in (row_names, names))
    if names and set(names) == set(row_names):
        places = np.asarray(pc.index_in(columns, rows), np.uint32)
        return edges._replace(ids=rows, targets=places[edges.targets])
    are_respelled = list(map(_as_in_r, row_names)) == list(map(_as_in_r, names))
    if height == width and (not row_names or are_positions(names) or are_respelled):
        return edges._replace(ids=rows if row_names else columns if names else edges.ids)
    if height == width and is_counter(row_names):  # Only the columns were named.
        return edges._replace(ids=columns)
    sides = [rows if row_names else numbered(0, height), columns if names else edges.ids]
    return edges._replace(ids=pa.concat_arrays(sides), targets=edges.targets + height, users=height)


def _refuse_near_names(edges: EdgeList) -> None:
    """Rows and columns that share most of their names are no two sides. One may be a total."""
    if edges.users is None:
        return
    ids = edges.ids.to_pylist()
    rows, columns = set(ids[: edges.users]), set(ids[edges.users :])
    shared = {name for name in rows & columns if not is_numeric(name)}
    if 2 * len(shared) > max(len(rows), len(columns)):
        odd = listed(sorted(rows ^ columns), 5)
        raise BadInput(
            f"the rows and columns have the same names, except {odd}; "
            "correct that, or pass --graph-format matrix to read them as two sides"
        )


def _as_in_r(name: str) -> str:
    """R's data frames turn `New York` into `New.York`, and `7` into `X7`."""
    return "".join(c if c.isalnum() else "." for c in name).removeprefix("X").casefold()


def _distinct(names: Sequence[str], frame: _Frame) -> pa.LargeStringArray:
    column = Column.of(names, range(1, len(names) + 1), "column" if names is frame.names else "row")
    ids = column.ids()
    column.refuse(np.asarray(pc.index_in(ids, ids)) != np.arange(len(ids)), "is a name for two")
    return ids


def _finished(edges: EdgeList, arcs: bool) -> EdgeList:
    """Keep one half of a symmetric matrix, and take no lengths from one of 0 and 1."""
    sources, targets, values = edges.sources, edges.targets, edges.lengths
    assert values is not None
    one, other = np.lexsort((targets, sources)), np.lexsort((sources, targets))
    pairs = (sources, targets), (targets, sources), (values, values)
    is_symmetric = all(np.array_equal(a[one], b[other]) for a, b in pairs)
    kept = sources <= targets if is_symmetric else np.ones(len(values), np.bool_)
    has_lengths = bool((values != 1).any())
    notes = [f"The nodes are {listed(edges.ids[:4].to_pylist(), 3)}; an entry of 0 is no edge"]
    return edges._replace(
        sources=sources[kept],
        targets=targets[kept],
        lengths=values[kept] if arcs and has_lengths else None,
        directed=not is_symmetric and edges.users is None,
        notes=notes + [UNUSED_LENGTHS] * (has_lengths and not arcs),
    )
