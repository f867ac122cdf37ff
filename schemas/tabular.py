"""Answers as tables. Arrow, pandas and Polars are imported only when they are asked for."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa


class Tabular:
    """Any library that reads the Arrow C stream interface takes this as a table."""

    __slots__ = ()

    def to_arrow(self) -> "pa.Table":
        """Return a row for each result, as a `pyarrow.Table`."""
        raise NotImplementedError

    def to_pandas(self) -> "pd.DataFrame":
        """Return `to_arrow` as a pandas DataFrame."""
        frame: pd.DataFrame = self.to_arrow().to_pandas()
        return frame

    def to_polars(self) -> "pl.DataFrame":
        """Return `to_arrow` as a Polars DataFrame."""
        import polars as pl

        return pl.DataFrame(self.to_arrow())

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.to_arrow().__arrow_c_stream__(requested_schema)


def table_of(
    rows: Sequence[Mapping[str, Any]], always: Sequence[str], if_used: Sequence[str] = ()
) -> "pa.Table":
    """Return these fields of the rows. A column has the same type in every table, even if empty."""
    import pyarrow as pa

    types = {
        **dict.fromkeys(("id", "side", "error"), pa.string()),
        **dict.fromkeys(("query", "rank", "degree"), pa.int64()),
        **dict.fromkeys(("score", "weight"), pa.float64()),
        "via": pa.list_(pa.struct({"id": pa.string(), "share": pa.float64()})),
        "fallback": pa.bool_(),
        "tags": pa.list_(pa.string()),
    }
    names = [*always, *(name for name in if_used if any(row.get(name) for row in rows))]
    return pa.Table.from_pylist(rows, pa.schema({name: types[name] for name in names}))
