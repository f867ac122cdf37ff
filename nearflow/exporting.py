"""Write the edges that `operators/export.py` copies to a file that loads back as the same graph."""

import io
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.output.graphs import Drawing, write_graph
from nearflow.formats.output.tables import are_formulas, write_table
from nearflow.formats.tables.guards import GUARDED
from nearflow.formats.tables.tag_cells import BETWEEN_TAGS
from nearflow.jobs import replacing
from nearflow.schemas.answers import Receipt
from nearflow.schemas.limits import MAX_WEIGHT, MIN_WEIGHT
from nearflow.schemas.output import OutputFormat, format_of
from nearflow.schemas.query import SIDES


def export(edges: pa.RecordBatchReader, name: str) -> Receipt:
    with replacing(name) as out:
        return write_edges(edges, out, format_of(name))


def write_edges(edges: pa.RecordBatchReader, out: BinaryIO, format: OutputFormat) -> Receipt:
    table = edges.read_all()
    loadable = pa.array(np.clip(table["weight"].to_numpy(), MIN_WEIGHT, MAX_WEIGHT))
    rows = table.set_column(2, "weight", loadable)
    if format == "gexf" or format == "graphml":
        write_graph(_drawing(rows), out, format)
    else:
        write_table(_for_text(rows, format) if format in ("csv", "tsv") else rows, out, format)
    return Receipt(len(table), int(edges.schema.metadata[b"position"]))


def read_export(parts: Iterable[bytes]) -> pa.RecordBatchReader:
    return pa.ipc.open_stream(io.BufferedReader(_Joined(iter(parts))))


class _Joined(io.RawIOBase):
    def __init__(self, parts: Iterator[bytes]) -> None:
        self._parts, self._rest = parts, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._parts, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def _for_text(rows: pa.Table, format: OutputFormat) -> pa.Table:
    """If any text will get an apostrophe, one more column says which, so that it can be undone.

    Quotes in a TSV file span lines only if it has that column, so a line break adds it too.
    """
    for at, name in enumerate(rows.column_names[3:], 3):
        rows = rows.set_column(at, name, pc.binary_join(rows[name], BETWEEN_TAGS))
    guarded = {name: are_formulas(rows[name]) for name in rows.column_names if name != "weight"}
    names = [
        pc.if_else(flags, name, "") for name, flags in guarded.items() if pc.any(flags).as_py()
    ]
    if names:
        lists = pc.utf8_trim(pc.binary_join_element_wise(*names, " "), " ")
        return rows.append_column(GUARDED, lists)
    if format == "tsv" and any(_has_line_break(rows[side]) for side in SIDES):
        return rows.append_column(GUARDED, pa.repeat("", len(rows)))
    return rows


def _has_line_break(ids: pa.ChunkedArray) -> bool:
    return bool(pc.any(pc.match_substring_regex(ids, r"[\r\n]")).as_py())


def _drawing(rows: pa.Table) -> Drawing:
    keys = {side: pc.binary_join_element_wise(f"{side}:", rows[side], "") for side in SIDES}
    sides = []
    for side in SIDES:
        firsts = pc.index_in(pc.unique(rows[side]), rows[side].combine_chunks())
        nodes = {"id": keys[side].take(firsts), "label": rows[side].take(firsts)}
        nodes["side"] = pa.repeat(side, len(firsts))
        if f"{side}_tags" in rows.column_names:
            nodes["tags"] = pc.binary_join(rows[f"{side}_tags"].take(firsts), BETWEEN_TAGS)
        sides.append(pa.table(nodes))
    edges = pa.table({"source": keys["user"], "target": keys["item"], "weight": rows["weight"]})
    return Drawing(pa.concat_tables(sides, promote_options="default"), edges.to_batches())
