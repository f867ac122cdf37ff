"""Turn what Python programs hold into Arrow tables: data frames, sparse matrices and graphs.

None of their libraries is imported here. An object can only be one of theirs if the program has
imported that library itself.
"""

import reprlib
import sys
from collections import Counter
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from nearflow.schemas.edge import id_bytes
from nearflow.schemas.errors import BadInput
from nearflow.schemas.query import SIDES, Side

_MIXED = pa.ArrowException, TypeError, ValueError, OverflowError
_SIDE_OF_MARK: dict[object, Side] = {0: "user", 1: "item", "user": "user", "item": "item"}


class Frame(NamedTuple):
    table: pa.Table
    name: str
    """What messages call it."""
    columns: dict[str, str]
    """The input options for the columns whose roles are not in question."""


def frame_of(
    edges: Any, users: Iterable[object] | None = None, items: Iterable[object] | None = None
) -> Frame | None:
    """Return `edges` as a table, or None if they are a path, plain rows or anything else."""
    if _is(edges, "scipy.sparse", "sparray", "spmatrix"):
        return _own_frame(_from_matrix(edges, users, items), "the matrix")
    if users is not None or items is not None:
        raise BadInput("users and items name the rows and columns of a SciPy sparse matrix only")
    if _is(edges, "networkx", "Graph"):
        return _own_frame(_from_graph(edges), "the NetworkX graph")
    if _is(edges, "pandas", "DataFrame"):
        return Frame(_from_pandas(edges), "the table", {})
    if _is(edges, "polars", "DataFrame", "LazyFrame"):
        return Frame(_from_stream(_from_polars(edges)), "the table", {})
    is_column = _is(edges, "pandas", "Series") or _is(edges, "polars", "Series")
    if hasattr(edges, "__arrow_c_stream__") and not is_column:  # A column may hold plain rows.
        return Frame(_from_stream(edges), "the table", {})
    return None


def _is(value: object, library: str, *kinds: str) -> bool:
    module = sys.modules.get(library)
    return isinstance(value, tuple(getattr(module, kind, ()) for kind in kinds))


def _own_frame(table: pa.Table, name: str) -> Frame:
    roles = (role for role in (*SIDES, "weight", "time") if role in table.column_names)
    return Frame(table, name, {f"{role}_column": role for role in roles})


def _from_stream(source: object) -> pa.Table:
    try:
        table = pa.RecordBatchReader.from_stream(source).read_all()
    except pa.ArrowException as error:
        raise BadInput(f"the table cannot be read through Arrow: {error}") from None
    return pa.table(list(map(_without_views, table.columns)), table.column_names)


def _without_views(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Polars keeps its text as string views, which few of Arrow's functions take."""
    kind, text = column.type, pa.large_string()
    if kind == pa.string_view():
        return column.cast(text)
    if pa.types.is_dictionary(kind) and kind.value_type == pa.string_view():
        return column.cast(pa.dictionary(kind.index_type, text))
    return column


def _from_polars(frame: Any) -> Any:
    """Arrow has no integers of 128 bits."""
    frame = frame.lazy().collect()
    wide = [name for name, kind in frame.schema.items() if str(kind).endswith("Int128")]
    return frame.cast(dict.fromkeys(wide, str))


def _from_pandas(frame: Any) -> pa.Table:
    """The levels of the index that have names come first, as after `reset_index`.

    Each column goes alone, since pandas' own stream refuses a whole frame for one mixed column.
    """
    levels = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    columns = [(str(name), values) for name, values in (*levels, *frame.items())]
    return pa.table([_column(*column) for column in columns], [name for name, _ in columns])


def _column(name: str, values: Any) -> pa.Array:
    """Values of several types, such as 7 and "Tea", become the text that a file would have."""
    try:
        return pa.array(values, from_pandas=True)
    except _MIXED:
        missing = np.asarray(values.isna()) if hasattr(values, "isna") else [False] * len(values)
        cells = enumerate(zip(values, missing, strict=True), 1)
        texts = [None if gone else _text(value, name, row) for row, (value, gone) in cells]
        return pa.array(texts, pa.string())


def _text(value: object, name: str, row: int) -> str | None:
    if value is None:
        return None
    if isinstance(value, list | tuple | set | np.ndarray):
        return "|".join(_text(each, name, row) or "" for each in value)
    if isinstance(value, date):
        return value.isoformat()
    try:
        if isinstance(value, bytes):
            return value.decode()
        is_whole = isinstance(value, float) and value.is_integer()
        return (f"{value:.0f}" if is_whole else str(value)).encode().decode()
    except UnicodeError:
        raise BadInput(
            f"row {row}: {reprlib.repr(value)} in column {name!r} is not valid Unicode"
        ) from None


def _from_matrix(
    matrix: Any, users: Iterable[object] | None, items: Iterable[object] | None
) -> pa.Table:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise BadInput(
            "the matrix must have two dimensions and real numbers, "
            f"not the shape {matrix.shape} and the type {matrix.dtype}"
        )
    entries = matrix.astype(np.float64).tocsr().tocoo()  # This adds up the entries of one place.
    kept = entries.data != 0
    rows, columns, weights = entries.row[kept], entries.col[kept], entries.data[kept]
    for at in np.flatnonzero(~np.isfinite(weights))[:1]:
        raise BadInput(f"the matrix has {weights[at]} at [{rows[at]}, {columns[at]}]")
    return pa.table(
        {
            "user": _named("user", rows, users, matrix.shape[0]),
            "item": _named("item", columns, items, matrix.shape[1]),
            "weight": weights,
        }
    )


def _named(side: Side, places: Any, ids: Iterable[object] | None, count: int) -> pa.Array:
    """Without `ids`, a row or column of the matrix goes by its number."""
    if ids is None:
        return pa.array(places)
    if isinstance(ids, str | bytes | dict | set) or not isinstance(ids, Iterable):
        raise BadInput(f"{side}s must be a list of ids in order, not {reprlib.repr(ids)}")
    names = _ids(side, ids.to_pylist() if hasattr(ids, "to_pylist") else ids)
    if len(names) != count:
        lines = "rows" if side == "user" else "columns"
        raise BadInput(f"the matrix has {count:,} {lines}, but there are {len(names):,} {side}s")
    return names.take(places)


def _ids(side: Side, ids: Iterable[object]) -> pa.LargeStringArray:
    texts = [id_bytes(side, id) for id in ids]
    for text, times in Counter(texts).most_common(1):
        if times > 1:
            raise BadInput(f"{times} {side}s have the id {reprlib.repr(text.decode())}")
    return pa.array(texts, pa.large_string())


def _from_graph(graph: Any) -> pa.Table:
    """Each edge is a row, and each attribute of the edges a column. Direction plays no part."""
    sides = {node: _side_of(node, mark) for node, mark in graph.nodes(data="bipartite")}
    edges = list(graph.edges(data=True))
    for one, other, _ in edges:
        if sides[one] == sides[other]:
            raise BadInput(f"the edge from {one!r} to {other!r} joins two {sides[one]}s")
    columns: dict[str, pa.Array] = {}
    for side in SIDES:
        places = {node: at for at, node in enumerate(n for n in sides if sides[n] == side)}
        ends = [places[one if one in places else other] for one, other, _ in edges]
        columns[side] = _ids(side, places).take(pa.array(ends, pa.int64()))
    for name in dict.fromkeys(name for *_, data in edges for name in data if name not in SIDES):
        default = 1 if name == "weight" else None
        columns[str(name)] = _column(name, [data.get(name, default) for *_, data in edges])
    return pa.table(columns)


def _side_of(node: object, mark: object) -> Side:
    for known, side in _SIDE_OF_MARK.items():
        if mark == known:
            return side
    found = "no `bipartite` attribute" if mark is None else f"bipartite={reprlib.repr(mark)}"
    raise BadInput(f"the node {node!r} has {found}; set it to 0 for a user and 1 for an item")
