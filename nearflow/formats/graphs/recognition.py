"""Tell a graph file's format from its content."""

import re
from collections.abc import Sequence

import numpy as np

from nearflow.formats.files.text import LineBlock, count_lines
from nearflow.formats.graphs.edge_list import after, first_words, is_count, lines_of
from nearflow.formats.graphs.lists import SAMPLE_LINES, SNAP_COUNTS
from nearflow.formats.graphs.numbered import read_metis, spaced_layout, words_by_line
from nearflow.formats.graphs.values import Column
from nearflow.formats.tables.delimited import read_cells
from nearflow.schemas.errors import BadInput

_MARKS = {
    "mtx": r"(?i)\A%+\s*MatrixMarket",
    "konect": r"\A%\s*(sym|asym|bip)\b",
    "dimacs": r"\A(c.*\n)*p\s+[A-Za-z]+\s+\d+\s+\d+",
    "gml": r"(?m)^graph\s*\[",
    "snap": rf"(?m)^(#\s*(Und|D)irected\b|{SNAP_COUNTS.pattern})",
}
_FEWEST_TO_DOUBT = 20  # In a shorter list, any first edge may look like a wrong pair of counts.
_MOST_SPARSE = 1000  # declared nodes for each that is in the range of the edges


def recognise(blocks: Sequence[LineBlock]) -> str:
    head = "\n".join(text for _, text in lines_of(blocks, 5 * SAMPLE_LINES))
    if marked := next((name for name, mark in _MARKS.items() if re.search(mark, head)), None):
        return marked
    if re.match(r'<[?!]|<(graphml|gexf|html)|[\[{]\s*["\[{]|(?i:\*vertices)|digraph\b', head):
        raise BadInput("this is not in a graph format that can be read; save it as an edge list")
    if head.startswith("\x1b["):
        raise BadInput("it begins with a terminal's colour code; save the file as plain text")
    line, words = first_words(blocks)
    if not 2 <= len(words) <= 4 or not all(map(is_count, words)):
        return "edges"
    body = after(blocks, line)
    if _is_metis(blocks, body, int(words[0])):
        return "metis"
    return "counted" if len(words) == 2 and _is_counted(body, line, *map(int, words)) else "edges"


def _is_metis(blocks: Sequence[LineBlock], body: Sequence[LineBlock], nodes: int) -> bool:
    """Rows of many widths are METIS, sound or not. Others are only if all its checks pass."""
    lists, lines = next(words_by_line(body))
    cells, lists = lists.flatten(), lists.drop_null()
    if not len(lists):
        return count_lines(body[0].data) >= nodes > 0 and _reads(blocks)
    bounds = np.asarray(lists.offsets)
    firsts, lasts = (Column(cells.take(at), lines) for at in (bounds[:-1], bounds[1:] - 1))
    if firsts.integers() is None:
        return False
    if len(np.unique(np.diff(bounds))) > 2 and lasts.integers() is not None:
        return True
    count = sum(count_lines(block.data) for block in body)
    return nodes - 1 <= count <= nodes + SAMPLE_LINES and _reads(blocks)


def _reads(blocks: Sequence[LineBlock]) -> bool:
    try:
        read_metis(blocks, arcs=False)
    except BadInput:
        return False
    return True


def _is_counted(body: Sequence[LineBlock], line: int, nodes: int, edges: int) -> bool:
    found, smallest, largest = 0, nodes, 0
    for cells in read_cells(body, spaced_layout(body, None), in_threads=False):
        for column in (cells.users, cells.items):
            ends = Column(column, cells.lines).integers()
            if ends is None or (largest := ends.max(initial=largest)) > nodes:
                return False
            smallest = ends.min(initial=smallest)
        found += len(cells.lines)
    if not found or (smallest == 0 and largest == nodes):
        return False
    plausible = nodes <= _MOST_SPARSE * (largest + 1)
    wider = all(len(text.split()) > 2 for _, text in lines_of(body) if text[0] not in "#%")
    if wider or (found == edges and plausible and (largest < nodes or edges > nodes)):
        return True
    if found == edges or (found >= _FEWEST_TO_DOUBT and largest < nodes < edges - 1):
        raise BadInput(
            f"line {line} may be an edge, or declare {nodes:,} nodes and {edges:,} edges "
            f"({found:,} follow); say which with --graph-format edges or --graph-format counted"
        )
    return False
