"""Arrow's record batches, from Parquet or a DataFrame. Only the needed columns are converted."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain

import pyarrow as pa

from nearflow.formats.tables.columns import side_tagged_by
from nearflow.formats.tables.roles import choose_roles
from nearflow.formats.tables.sample import Sample
from nearflow.formats.tables.table import SAMPLE_ROWS, Cells, Table, shown
from nearflow.formats.tables.tag_cells import cells_of
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

BATCH_ROWS = 65_536
_TICKS_A_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_batches(reader: pa.RecordBatchReader, options: ReadOptions) -> Table:
    names, head = reader.schema.names, list[pa.RecordBatch]()
    batches = iter(reader)
    while sum(map(len, head)) < SAMPLE_ROWS and (batch := next(batches, None)) is not None:
        head.append(batch)

    def top(column: int) -> list[str]:
        return [text for batch in head for text in texts_of(batch[column])][:SAMPLE_ROWS]

    roles = choose_roles(Sample(names, len(names), top), options)
    cells = cells_in(chain(head, batches), roles.columns)
    return Table(cells, [roles.summary, *roles.advice], unit="row", roles=roles)


def texts_of(column: pa.Array) -> list[str]:
    """Return the top of a column as text, or nothing if it is damaged or has no text."""
    top = column[:SAMPLE_ROWS]
    with suppress(pa.ArrowException, UnicodeDecodeError):
        top = _decoded(top)
        if pa.types.is_floating(top.type):
            return ["" if n is None else repr(n).removesuffix(".0") for n in top.to_pylist()]
        return list(top.cast(pa.string()).fill_null("").to_pylist())
    return []


def cells_in(batches: Iterable[pa.RecordBatch], columns: dict[str, int]) -> Iterator[Cells]:
    row = 1
    for batch in batches:
        names = batch.schema.names
        for start in range(0, len(batch), BATCH_ROWS):
            part = batch.slice(start, BATCH_ROWS)
            cells = {role: _cells(part[at], role, names[at]) for role, at in columns.items()}
            yield cells_of(range(row, row + len(part)), cells)
            row += len(part)


def _cells(column: pa.Array, role: str, name: str) -> pa.Array:
    """Return numbers as float64 where that loses nothing, and all else as text."""
    try:
        return _converted(_decoded(column), role)
    except pa.ArrowException:
        is_flagged = role.split()[0] in ("user", "item", "weight", "time", "tag", "user-tag")
        advice = f"the {role}; see --{role.split()[0]}-column" if is_flagged else "text"
        raise BadInput(
            f"column {shown(name)} of type {shown(str(column.type))} cannot be read as {advice}"
        ) from None


def _decoded(column: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(column.type):
        return column
    values = column.dictionary
    is_view = pa.types.is_string_view(values.type)  # Arrow cannot take rows from views.
    return (values.cast(pa.large_string()) if is_view else values).take(column.indices)


def _converted(column: pa.Array, role: str) -> pa.Array:
    kind = column.type
    if role == "time" and pa.types.is_date(kind):
        return _converted(column.cast(pa.timestamp("ms")), role)
    if role == "time" and pa.types.is_timestamp(kind):
        ticks = column.cast(pa.int64()).to_numpy(zero_copy_only=False)
        return pa.array(ticks / _TICKS_A_SECOND[kind.unit], from_pandas=True)
    if role == "weight" and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        return column.cast(pa.float64(), safe=False)
    if side_tagged_by(role):
        return column.cast(pa.list_(pa.string()) if pa.types.is_nested(kind) else pa.string())
    if pa.types.is_floating(kind) and role in ("user", "item"):  # Integers, after a trip in pandas.
        column = column.cast(pa.int64())
    return column.cast(pa.string()).fill_null("")
