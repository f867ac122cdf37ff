"""The formats that can be written, and the endings of file names that ask for them."""

from typing import Literal, TypeAlias, get_args

from nearflow.schemas.errors import BadInput

TableFormat: TypeAlias = Literal["csv", "tsv", "json", "jsonl", "parquet"]
GraphFormat: TypeAlias = Literal["gexf", "graphml"]
OutputFormat: TypeAlias = Literal[TableFormat, GraphFormat]

GRAPH_FORMATS: tuple[GraphFormat, ...] = get_args(GraphFormat)
COMPRESSIONS = "gz", "bz2", "xz", "zst"

_ENDINGS: dict[str, OutputFormat] = {
    **{format: format for format in get_args(OutputFormat)},
    "ndjson": "jsonl",
    "pq": "parquet",
}


def format_of(name: str | None) -> OutputFormat:
    """Choose a format by a file's ending, before that of any compression. The default is CSV."""
    stem = (name or "").lower().removesuffix(f".{compression_of(name)}")
    return _ENDINGS.get(stem.rpartition(".")[2], "csv") if "." in stem else "csv"


def table_format_of(name: str | None) -> TableFormat:
    format = format_of(name)
    if format == "gexf" or format == "graphml":
        raise BadInput(f"{name}: this output is a table, and cannot be written as {format}")
    return format


def compression_of(name: str | None) -> str | None:
    return next((each for each in COMPRESSIONS if (name or "").lower().endswith(f".{each}")), None)
