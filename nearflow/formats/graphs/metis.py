"""METIS: under `nodes edges [fmt [ncon]]`, line i lists the neighbours of node i."""

from collections.abc import Sequence

import numpy as np

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.cells import LineRows, rows_of
from nearflow.formats.graphs.listing import (
    Listing,
    after,
    declared,
    joined,
    numbered,
    require_count,
    require_room,
)
from nearflow.formats.graphs.numbered import header
from nearflow.schemas.arrays import Ints
from nearflow.schemas.errors import BadInput


def read_metis(blocks: Sequence[LineBlock], arcs: bool) -> Listing:
    line, words = header(blocks)
    defaults = ["0", "1"][len(words) - 2 :] if len(words) > 1 else []
    nodes, edges, fmt, constraints = declared(line, words + defaults, "nodes edges fmt ncon")
    if fmt not in (0, 1, 10, 11, 100, 101, 110, 111):
        raise BadInput(f"line {line}: {fmt} is not a METIS fmt, which is three binary digits")
    require_room(line, max(nodes, constraints))
    skipped, step = fmt // 100 + fmt // 10 % 10 * constraints, 1 + fmt % 10
    degrees, targets, lengths = [], [], []
    for rows in rows_of(after(blocks, line), blank=True):
        degree, entries = _entries(rows, skipped, step)
        degrees.append(degree)
        targets.append(joined([entries.nodes(0, 1, nodes)]))
        if arcs and step == 2:
            lengths.append(entries.column(1).lengths())
    degree, heads = joined(degrees), joined(targets)
    listed = len(np.trim_zeros(degree, "b"))
    require_count(line, "nodes", nodes, max(listed, min(nodes, len(degree) + 1)))
    tails = np.repeat(np.arange(len(degree), dtype=np.uint32), degree)
    require_count(line, "ends of edges", 2 * edges, len(heads) + int((tails == heads).sum()))
    if (
        lopsided := np.bincount(tails, minlength=nodes) != np.bincount(heads, minlength=nodes)
    ).any():
        raise BadInput(f"node {lopsided.argmax() + 1} has an edge that only one of its ends lists")
    measured = joined(lengths, float) if lengths else None
    return Listing("METIS", numbered(1, nodes), tails, heads, measured)


def _entries(rows: LineRows, skipped: int, step: int) -> tuple[Ints, LineRows]:
    """Return each node's degree, and a row for each of their neighbours."""
    degree, odd = np.divmod(np.maximum(rows.widths - skipped, 0), step)
    if odd.any():
        raise BadInput(f"line {rows.lines[odd.argmax()]}: a neighbour has no weight")
    before = np.cumsum(degree) - degree
    starts = np.repeat(rows.starts + skipped - step * before, degree)
    starts += step * np.arange(len(starts))
    widths, lines = np.full(len(starts), step), np.repeat(rows.lines, degree)
    return degree, LineRows(rows.text, rows.wholes, starts, widths, lines)
