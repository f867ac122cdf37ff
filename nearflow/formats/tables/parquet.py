"""Parquet: only the columns of an edge are read, a part of a row group at a time."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, BinaryIO

import pyarrow as pa

from nearflow.formats.tables.columns import by_name, describe, side_tagged_by
from nearflow.formats.tables.table import UNREAD_ROWS, Cells, Table, Unread, shown
from nearflow.formats.tables.tag_cells import cells_of
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

_BATCH_ROWS = 65_536
_TICKS_A_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1\x15")


def read_parquet(file: BinaryIO, options: ReadOptions) -> Table:
    from pyarrow import parquet

    with _intact():
        reader = parquet.ParquetFile(
            file, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
        )
        names = reader.schema_arrow.names
    columns = by_name(names, options)
    cells = _read_cells(reader, {role: names[column] for role, column in columns.items()})
    others = [name for column, name in enumerate(names) if column not in columns.values()]
    unread = partial(_unread, reader, others)
    return Table(cells, [f"Parquet: {describe(columns, names)}"], unit="row", unread=unread)


def read_batches(batches: pa.RecordBatchReader, options: ReadOptions) -> Table:
    names = batches.schema.names
    columns = by_name(names, options)

    def cells() -> Iterator[Cells]:
        row = 1
        for batch in batches:
            read = {role: _cells(batch[at], role, names[at]) for role, at in columns.items()}
            yield cells_of(range(row, row + len(batch)), read)
            row += len(batch)

    return Table(cells(), [describe(columns, names)], unit="row")


def parquet_rows(file: BinaryIO) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Return the names of all the columns, and the rows as Python values."""
    from pyarrow import parquet

    with _intact():
        table = parquet.ParquetFile(file, page_checksum_verification=True).read()
        return table.column_names, list(zip(*(c.to_pylist() for c in table.columns), strict=True))


def _unread(reader: Any, names: list[str]) -> Unread:
    """Leave out a column that is damaged or has no text: no edge depends on it."""
    unread: Unread = {}
    for name in names:
        with suppress(pa.ArrowException, OSError, UnicodeDecodeError):
            batches = reader.iter_batches(UNREAD_ROWS, columns=[name], use_threads=False)
            for batch in islice(batches, 1):
                values = batch.column(0).drop_null()
                if pa.types.is_floating(values.type):
                    values = values.cast(pa.int64(), safe=False)
                unread[shown(name)] = values.cast(pa.string()).to_pylist()
    return unread


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise BadInput(f"the Parquet file is truncated or damaged ({shown(str(error))})") from None


def _read_cells(reader: Any, names: dict[str, str]) -> Iterator[Cells]:
    row = 1
    with _intact():
        for batch in reader.iter_batches(_BATCH_ROWS, columns=[*names.values()], use_threads=False):
            cells = {role: _cells(batch[name], role, name) for role, name in names.items()}
            yield cells_of(range(row, row + len(batch)), cells)
            row += len(batch)


def _cells(column: pa.Array, role: str, name: str) -> pa.Array:
    """Return numbers as float64 where that loses nothing, and all else as text."""
    column.validate(full=True)
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if role == "time" and pa.types.is_timestamp(kind):
        ticks = column.cast(pa.int64()).to_numpy(zero_copy_only=False)
        return pa.array(ticks / _TICKS_A_SECOND[kind.unit], from_pandas=True)
    if role == "weight" and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        return column.cast(pa.float64(), safe=False)
    try:
        if side_tagged_by(role):
            return column.cast(pa.list_(pa.string()) if pa.types.is_nested(kind) else pa.string())
        if pa.types.is_floating(kind) and role != "time":  # Integer ids, after a trip in pandas.
            column = column.cast(pa.int64())
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        raise BadInput(
            f"column {shown(name)} of type {shown(str(kind))} cannot be read as the {role}; "
            f"see --{role.split()[0]}-column"
        ) from None
