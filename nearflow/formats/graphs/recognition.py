"""Tell a graph file's format from its content."""

import re
from collections.abc import Sequence

import numpy as np

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.cells import rows_of
from nearflow.formats.graphs.listing import after, is_count, lines_of
from nearflow.formats.graphs.lists import SAMPLE_LINES, SNAP_COUNTS
from nearflow.formats.graphs.metis import read_metis
from nearflow.formats.graphs.numbered import header
from nearflow.schemas.errors import BadInput

_MARKS = {
    "mtx": r"(?i)\A%+\s*MatrixMarket",
    "konect": r"\A%\s*(sym|asym|bip)\b",
    "dimacs": r"\A(c.*\n)*p\s+[A-Za-z]+\s+\d+\s+\d+",
    "gml": r"(?m)^graph\s*\[",
    "snap": rf"(?m)^(#\s*(Und|D)irected\b|{SNAP_COUNTS.pattern})",
}
_FEWEST_TO_MISS = 20  # In a shorter list, any first edge may look like a wrong pair of counts.
_MOST_SPARSE = 1000  # declared nodes for each that is in the range of the edges


def recognise(blocks: Sequence[LineBlock]) -> str:
    head = "\n".join(text for _, text in lines_of(blocks, 5 * SAMPLE_LINES))
    if marked := next((name for name, mark in _MARKS.items() if re.search(mark, head)), None):
        return marked
    if re.match(r'<[?!]|<(graphml|gexf|html)|[\[{]\s*["\[{]|(?i:\*vertices)|digraph\b', head):
        raise BadInput("this is not in a graph format that can be read; save it as an edge list")
    if head.startswith("\x1b["):
        raise BadInput("it begins with a terminal's colour code; save the file as plain text")
    line, words = header(blocks)
    if not 2 <= len(words) <= 4 or not all(map(is_count, words)):
        return "edges"
    body = after(blocks, line)
    if _is_metis(blocks, body, int(words[0])):
        return "metis"
    return "counted" if len(words) == 2 and _is_counted(body, line, *map(int, words)) else "edges"


def _is_metis(blocks: Sequence[LineBlock], body: Sequence[LineBlock], nodes: int) -> bool:
    """Rows of many widths are METIS, sound or not. Others are only if all its checks pass."""
    rows = next(rows_of(body))
    if not len(rows.widths) or rows.whole_column(0).min() < 0:
        return not len(rows.widths) and body[0].data.count(b"\n") >= nodes > 0 and _reads(blocks)
    if len(np.unique(rows.widths)) > 2 and rows.wholes[rows.starts + rows.widths - 1].min() >= 0:
        return True
    lines = sum(block.data.count(b"\n") for block in body)
    return nodes - 1 <= lines <= nodes + SAMPLE_LINES and _reads(blocks)


def _reads(blocks: Sequence[LineBlock]) -> bool:
    try:
        read_metis(blocks, arcs=False)
    except BadInput:
        return False
    return True


def _is_counted(body: Sequence[LineBlock], line: int, nodes: int, edges: int) -> bool:
    found, smallest, largest, wider = 0, nodes, 0, True
    for rows in rows_of(body):
        ends = np.concatenate([rows.whole_column(0), rows.whole_column(1)])
        smallest, largest = ends.min(initial=smallest), ends.max(initial=largest)
        if smallest < 0 or largest > nodes:
            return False
        found, wider = found + len(rows.widths), wider and bool((rows.widths > 2).all())
    if not found or (smallest == 0 and largest == nodes):
        return False
    plausible = nodes <= _MOST_SPARSE * (largest + 1)
    if wider or (found == edges and plausible and (largest < nodes or edges > nodes)):
        return True
    if found == edges or (found >= _FEWEST_TO_MISS and largest < nodes < edges - 1):
        raise BadInput(
            f"line {line} may be an edge, or declare {nodes:,} nodes and {edges:,} edges "
            f"({found:,} follow); say which with --graph-format edges or --graph-format counted"
        )
    return False
