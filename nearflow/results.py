"""What Python alone gets back: a batch of answers, a matrix, and a job's output as a table."""

import io
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from nearflow.schemas.answers import Answer, rows_of
from nearflow.schemas.control import Outcome
from nearflow.schemas.errors import BadInput, NearflowError
from nearflow.schemas.query import Query
from nearflow.schemas.tabular import Tabular, table_of

if TYPE_CHECKING:
    import pyarrow as pa
    from scipy.sparse import csr_array

_NUMBERS = {
    **dict.fromkeys(("rank", "community", "shared", "induced", "subgraphs"), "int64"),
    **dict.fromkeys(("score", "distance"), "float64"),
}


class Answers(list[Answer | NearflowError], Tabular):
    """A list with an `Answer` or an error for each query.

    As a table, it has the place of the `query` in this list, and each result's `rank`, `id` and
    `score`. A query that failed has one row, with only its `error`.

    >>> graph.top_many([{"item": "Tea"}, {"item": "Jam"}]).to_arrow().to_pydict()
    {'query': [0, 1], 'rank': [1, None], 'id': ['Coffee', None], ..., 'error': [None, "...'Jam'"]}
    """

    def to_arrow(self) -> "pa.Table":
        rows: list[dict[str, object]] = []
        for query, answer in enumerate(self):
            if isinstance(answer, Answer):
                ranked = enumerate(rows_of(answer), 1)
                rows += ({"query": query, "rank": rank, **row} for rank, row in ranked)
            else:
                rows.append({"query": query, "error": str(answer)})
        return table_of(rows, ("query", "rank", "id", "score", "error"), ("via", "fallback"))


def in_place(
    queries: Iterable[Query | BadInput], answers: Iterable[Answer | NearflowError]
) -> Answers:
    """Put the answers of the good queries between the errors of the bad ones."""
    rest = iter(answers)
    return Answers(next(rest) if isinstance(query, Query) else query for query in queries)


class Matrix(NamedTuple):
    """The `weights` as a SciPy CSR array, whose rows are the `users` and columns the `items`.

    >>> weights, users, items = graph.matrix()
    >>> weights.toarray().tolist(), users, items
    ([[1.0, 1.0], [2.0, 0.0]], ['ann', 'bob'], ['Coffee', 'Tea'])
    """

    weights: "csr_array"
    users: list[str]
    items: list[str]


def matrix_of(edges: "pa.Table") -> Matrix:
    import pyarrow.compute as pc
    from scipy.sparse import csr_array

    users, items = (pc.unique(edges[side]).sort() for side in ("user", "item"))
    places = pc.index_in(edges["user"], users), pc.index_in(edges["item"], items)
    entries = edges["weight"].to_numpy(), tuple(place.to_numpy() for place in places)
    weights = csr_array(entries, shape=(len(users), len(items)))
    return Matrix(weights, users.to_pylist(), items.to_pylist())


def output_table(outcome: Outcome, output: bytes) -> "pa.Table":
    """Read a job's file. Ids stay text, whatever they look like."""
    import pyarrow as pa
    from pyarrow import parquet

    format = (outcome.params or {}).get("format", "csv")
    if format == "parquet":
        table = parquet.ParquetFile(pa.BufferReader(output)).read()
    elif format == "json":
        table = pa.Table.from_pylist(msgspec.json.decode(output))
    elif format == "jsonl":
        table = pa.Table.from_pylist(msgspec.json.Decoder().decode_lines(output))
    elif format in ("csv", "tsv"):
        table = _read_delimited(output, "," if format == "csv" else "\t")
    else:
        raise BadInput(f"job {outcome.id!r} wrote {format}, which is not a table")
    return pa.table({name: _typed(name, table[name]) for name in table.column_names})


def _read_delimited(output: bytes, delimiter: str) -> "pa.Table":
    import pyarrow as pa
    from pyarrow import csv

    header = io.BytesIO(output).readline().decode().rstrip("\n")
    is_edge_list = header[:1].isdecimal()  # A generator writes `u v` lines under no header.
    names = ["source", "target"] if is_edge_list else header.split(delimiter)
    table = csv.read_csv(
        pa.BufferReader(output),
        csv.ReadOptions(column_names=names if is_edge_list else None),
        csv.ParseOptions(delimiter=" " if is_edge_list else delimiter, newlines_in_values=True),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    return pa.table({name: _unguarded(table[name]) for name in names})


def _unguarded(text: "pa.ChunkedArray") -> "pa.ChunkedArray":
    """Take away the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    import pyarrow.compute as pc

    from nearflow.formats.output.tables import are_formulas

    if not pc.any(marked := pc.starts_with(text, "'")).as_py():
        return text
    rest = pc.utf8_slice_codeunits(text, 1)
    return pc.if_else(pc.and_(marked, are_formulas(rest)), rest, text)


def _typed(name: str, column: "pa.ChunkedArray") -> "pa.ChunkedArray":
    """A count that outgrows 64 bits stays as its digits."""
    import pyarrow as pa
    import pyarrow.compute as pc

    is_text = column.type in (pa.string(), pa.large_string())
    if name in _NUMBERS:
        with suppress(pa.ArrowInvalid):
            filled = pc.if_else(pc.equal(column, ""), None, column) if is_text else column
            return filled.cast(_NUMBERS[name])
    return column.cast(pa.string()) if is_text else column
