"""Parquet: only the columns of an edge are read, a part of a row group at a time."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import pyarrow as pa

from nearflow.formats.tables.arrow import BATCH_ROWS, cells_in, texts_of
from nearflow.formats.tables.roles import choose_roles
from nearflow.formats.tables.sample import Sample
from nearflow.formats.tables.table import SAMPLE_ROWS, Table, shown
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1\x15")


def read_parquet(file: BinaryIO, options: ReadOptions) -> Table:
    from pyarrow import parquet

    with _intact():
        reader = parquet.ParquetFile(
            file, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
        )
        names = reader.schema_arrow.names
    roles = choose_roles(Sample(names, len(names), lambda at: _top(reader, names[at])), options)
    read = list(dict.fromkeys(names[column] for column in roles.columns.values()))
    columns = {role: read.index(names[column]) for role, column in roles.columns.items()}
    cells = cells_in(_batches(reader, read), columns)
    return Table(cells, [f"Parquet: {roles.summary}", *roles.advice], unit="row", roles=roles)


def parquet_rows(file: BinaryIO) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Return the names of all the columns, and the rows as Python values."""
    from pyarrow import parquet

    with _intact():
        table = parquet.ParquetFile(file, page_checksum_verification=True).read()
        return table.column_names, list(zip(*(c.to_pylist() for c in table.columns), strict=True))


def _top(reader: Any, name: str) -> list[str]:
    """A damaged column gives nothing here. It is an error only if it gets a role."""
    with suppress(pa.ArrowException, OSError, UnicodeDecodeError):
        for batch in reader.iter_batches(SAMPLE_ROWS, columns=[name], use_threads=False):
            batch.validate(full=True)
            return texts_of(batch.column(0))
    return []


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise BadInput(f"the Parquet file is truncated or damaged ({shown(str(error))})") from None


def _batches(reader: Any, names: list[str]) -> Iterator[pa.RecordBatch]:
    with _intact():
        for batch in reader.iter_batches(BATCH_ROWS, columns=names, use_threads=False):
            batch.validate(full=True)
            yield batch.select([batch.schema.names.index(name) for name in names])
