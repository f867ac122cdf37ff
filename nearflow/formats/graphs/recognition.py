"""Tell a graph file's format: by its marks if it has any, and otherwise by the shape of its rows.

Where two readings are about as likely, the file is refused with the flags that choose one.
"""

import re
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np

from nearflow.formats.files.text import LineBlock, count_lines
from nearflow.formats.graphs import lists, numbered
from nearflow.formats.graphs.adjacency import is_from_networkx
from nearflow.formats.graphs.edge_list import Column, lines_of
from nearflow.formats.graphs.header import GraphHeader, find_header, is_chain, is_counter
from nearflow.formats.graphs.matrix import is_matrix
from nearflow.formats.graphs.measures import is_numeric
from nearflow.formats.graphs.python_literals import delimiter_before_dict
from nearflow.formats.graphs.top import TOP_ROWS, GraphTop, find_top
from nearflow.formats.tables.delimited import read_cells
from nearflow.formats.tables.dialect import WHITESPACE
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions

_XML = re.compile(
    rb"\s*<(?:[?!]|(?:\w+:)?(?:graphml|gexf|graph|html|mediawiki)[\s>])", re.IGNORECASE
)
_JSON = re.compile(rb'\s*(?:\{\s*"|\[\s*[\[{"])')
_MARKS = {
    "mtx": r"(?i)\A%+\s*MatrixMarket",
    "konect": r"\A%\s*(sym|asym|bip)\b",
    "dimacs": r"\A(c.*\n)*p\s+[A-Za-z]+\s+\d+\s+\d+",
    "pajek": r"(?i)\A([%#].*\n)*+\*\s*(network|vertices)\b",
    "dot": r"(?i)\A(//.*\n|#.*\n|/\*(?s:.*?)\*/\s*)*+"
    r"(strict\s+)?(di)?graph\b[^{\[\n]*\s*\{(?![}'])",
    "gml": r"(?m)^graph\s*\[",
    "snap": rf"(?m)^(#\s*(Und|D)irected\b|{lists.SNAP_COUNTS.pattern})",
}
_UNREAD = {
    "UCINET's DL": r"(?i)dl[\s,]+(n|nr|nm|format)\s*=",
    "LEDA": r"(#.*\n)*+LEDA\.GRAPH",
    "GDF": r"(?i)nodedef>",
    "Netdraw's VNA": r"(?i)\*(node|tie) data",
    "Tulip's TLP": r"\(tlp\b",
    "graph6 or sparse6": r">>(di)?(graph|sparse)6<<",
    "the Trivial Graph Format": r"(\d+ [^\W\d].*\n)++#\n\d+ \d+",
}
_INTERACTIONS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp", "interacts", "interacts with"}
_BRIEF_BYTES = 2**16
_FEWEST_TO_DOUBT = 20  # In a shorter list, any first edge may look like a wrong pair of counts.
_MOST_SPARSE = 1000  # A count of nodes this many times the largest id is not plausible.


def recognise_document(start: bytes) -> str | None:
    """Name the formats that are not read by lines, since one line may be the whole file."""
    return "graphml" if _XML.match(start) else "json" if _JSON.match(start) else None


def recognise(blocks: Sequence[LineBlock], name: str, options: GraphOptions) -> str:
    lines = [text for _, text in lines_of(blocks, 5 * TOP_ROWS)]
    head = "\n".join(lines)
    if marked := next((name for name, mark in _MARKS.items() if re.search(mark, head)), None):
        return marked
    _refuse_unread(head)
    if options.requested().keys() & {"source", "target"}:
        return "edges"
    return _by_literals(blocks, lines) or _by_shape(
        blocks, PurePath(name.lower()).suffixes, options
    )


def _refuse_unread(head: str) -> None:
    if name := next((name for name, mark in _UNREAD.items() if re.match(mark, head)), None):
        raise BadInput(f"this is {name}, which cannot be read; save it as GraphML or an edge list")
    if head.startswith("\x1b["):
        raise BadInput("it begins with a terminal's colour code; save the file as plain text")


def _by_literals(blocks: Sequence[LineBlock], lines: Sequence[str]) -> str | None:
    rows = [text for text in lines if text[0] != "#"][:TOP_ROWS]
    has_dict = [text.endswith("}") and delimiter_before_dict(text) is not None for text in rows]
    if any(has_dict) and not has_dict[0] and _is_multiline(rows, has_dict):
        return "multiline"
    if has_dict[:1] == [True]:
        return "networkx"
    if is_from_networkx(blocks):
        return "adjacency"
    return "lgl" if _is_lgl(lines) else None


def _is_multiline(rows: Sequence[str], has_dict: Sequence[bool]) -> bool:
    """The last line above the first dict ends in a degree, and so many dicts follow."""
    first = has_dict.index(True)
    degree = re.search(r"\W(\d{1,9})$", rows[first - 1])
    return degree is not None and all(has_dict[first : first + int(degree[1])])


def _is_lgl(lines: Sequence[str]) -> bool:
    """Comments of one word might also stand among edges, but they would not name the nodes."""
    words = [text.split() for text in lines]
    heads = [row[1] for row in words if row[0] == "#" and len(row) == 2]
    rows = [row for row in words if row[0] != "#"]
    if not rows or words[0][0] != "#" or len(heads) + len(rows) < len(words):
        return False
    if all(len(row) == 1 and not re.search("[,;|:]", row[0]) for row in rows):
        return True
    are_weighted = all(len(row) == 2 and is_numeric(row[1]) for row in rows)
    is_woven = any(row[0] == "#" for row in words[words.index(rows[0]) :])
    names_nodes = bool({row[0] for row in rows} & set(heads)) and len(set(heads)) == len(heads)
    return are_weighted and is_woven and (names_nodes or 20 * len(heads) > len(rows) > 20)


def _by_shape(blocks: Sequence[LineBlock], endings: Sequence[str], options: GraphOptions) -> str:
    top = find_top(blocks, options)
    if not top.rows:
        return "edges"
    header = find_header(top, options)
    if ".sif" in endings and not header.names and {len(row.fields) for row in top.rows} != {2}:
        return "sif"
    if is_matrix(blocks, top, options):
        return "matrix"
    if header.names or header.index_width:
        return "edges"
    rows = [_fields(row.fields) for row in header.rows]
    is_adjacency = _is_adjacency(rows, ".adjlist" in endings, top.is_whole)
    if declared := _by_counts(blocks, may_be_broken=not is_adjacency):
        return declared
    if _is_sif(rows):
        return "sif"
    if is_adjacency:
        return "adjacency"
    _refuse_doubtful(header, top, rows)
    return "edges"


def _fields(fields: Sequence[str]) -> list[str]:
    """Leave out the empty fields, and a comment at the end of the row."""
    end = next((at for at, field in enumerate(fields) if at > 1 and field[:1] == "#"), None)
    return [field for field in fields[:end] if field]


def _is_sif(rows: Sequence[Sequence[str]]) -> bool:
    """The second column has a few words that are no nodes, between two columns that share some."""
    full = [row for row in rows if len(row) > 1]
    if not full or any(len(row) < 3 for row in full):
        return False
    sources, kinds = {row[0] for row in full}, {row[1] for row in full}
    targets = {target for row in full for target in row[2:]}
    if kinds & (sources | targets) or any(map(is_numeric, kinds)):
        return False
    most = 1 if all(map(is_numeric, targets)) else min(len(targets), len(sources)) - 1
    is_few = len(kinds) <= most and len(full) > 2 and bool(sources & targets)
    return kinds <= _INTERACTIONS or is_few


def _is_adjacency(rows: Sequence[Sequence[str]], is_named_so: bool, is_whole: bool) -> bool:
    """No node heads two rows, and what follows the second column is more nodes."""
    if not all(rows) or len(heads := {row[0] for row in rows}) < len(rows):
        return False
    widths, further = set(map(len, rows)), [id for row in rows for id in row[2:]]
    if is_named_so or (len(rows) > 1 and all(head.endswith(":") for head in heads)):
        return True
    if not further or any(len(set(row[1:])) < len(row) - 1 for row in rows):
        return False
    nodes = heads | {id for row in rows for id in row[1:2]}
    are_numbers = all(id.isdecimal() for row in rows for id in row)
    if len(widths) == 1:
        arcs = {(row[0], id) for row in rows for id in row[1:] if is_whole or id in heads}
        return len(arcs) > len(rows) and all(a != b and (b, a) in arcs for a, b in arcs)
    if are_numbers:
        return len(widths) > 2 or (widths != {2, 3} and set(further) <= nodes)
    return 2 * sum(id in nodes and not is_numeric(id) for id in further) >= len(further)


def _refuse_doubtful(header: GraphHeader, top: GraphTop, rows: Sequence[Sequence[str]]) -> None:
    line, widths = header.rows[0].line, set(map(len, rows))
    are_distinct = len({row[0] for row in rows if row}) == len(rows)
    further = [id for row in rows for id in row[2:]]
    are_numbers = all(id.isdecimal() for row in rows for id in row)
    are_nodes = are_numbers and set(further) <= {id for row in rows for id in row[:2]}
    if are_distinct and (len(widths) > 2 or (len(widths) > 1 and further and are_nodes)):
        raise BadInput(
            f"from line {line} on, the rows differ in width; pass --graph-format adjacency if each "
            "is a node and its neighbours, or --graph-format edges to read two nodes from each"
        )
    are_words = any(len(row) > 2 and not any(map(is_numeric, row[:3])) for row in rows)
    if top.dialect.delimiter == WHITESPACE and len(widths) > 1 and are_words:
        raise BadInput(
            f"from line {line} on, the rows differ in their number of words; if names have spaces, "
            "quote them or use tabs, and otherwise pass --graph-format edges, adjacency or sif"
        )
    if top.dialect.delimiter == "," and _may_have_index(header):
        raise BadInput(
            f"from line {line} on, column 1 counts the rows; pass --source-column 2 "
            "--target-column 3 if it is an index, or --graph-format edges if it holds nodes"
        )


def _may_have_index(header: GraphHeader) -> bool:
    """pandas counts from 0. An edge list that does so too has a single edge from each node."""
    firsts, seconds, thirds = map(header.values, range(3))
    if len(thirds) < 5 or firsts[0] != "0" or not is_counter(firsts) or is_chain(header.rows):
        return False
    return all(map(str.isdecimal, seconds + thirds)) and len(set(seconds)) < len(seconds)


def _by_counts(blocks: Sequence[LineBlock], may_be_broken: bool) -> str | None:
    line, words = numbered.counts_above(blocks)
    if not 2 <= len(words) <= 4 or not all(map(numbered.is_count, words)):
        return None
    if line != numbered.first_words(blocks)[0]:
        return "counted" if may_be_broken else None
    body = _short_first(numbered.after(blocks, line))
    if _is_metis(blocks, body, int(words[0]), may_be_broken):
        return "metis"
    is_counted = may_be_broken and len(words) == 2 and _is_counted(body, line, *map(int, words))
    return "counted" if is_counted else None


def _short_first(blocks: Sequence[LineBlock]) -> list[LineBlock]:
    """Most files are told from the declared formats at once, so the first look is a brief one."""
    first, *rest = blocks
    head = first.data[: first.data.find(b"\n", _BRIEF_BYTES) + 1]
    if len(head) in (0, len(first.data)):
        return list(blocks)
    tail = LineBlock(first.line + count_lines(head), first.data[len(head) :])
    return [LineBlock(first.line, head), tail, *rest]


def _is_metis(
    blocks: Sequence[LineBlock], body: Sequence[LineBlock], nodes: int, may_be_broken: bool
) -> bool:
    """Rows of many widths are METIS, sound or not. Others are only if all its checks pass."""
    by_line, lines = next(numbered.words_by_line(body))
    cells, bounds = by_line.flatten(), np.asarray(by_line.drop_null().offsets)
    count = body[-1].line - body[0].line + count_lines(body[-1].data)
    if not len(cells):
        return count >= nodes > 0 and _passes_as_metis(blocks)
    firsts, lasts = (Column(cells.take(at), lines) for at in (bounds[:-1], bounds[1:] - 1))
    if firsts.integers() is None:
        return False
    if may_be_broken and len(np.unique(np.diff(bounds))) > 2 and lasts.integers() is not None:
        return True
    return nodes - 1 <= count <= nodes + TOP_ROWS and _passes_as_metis(blocks)


def _passes_as_metis(blocks: Sequence[LineBlock]) -> bool:
    try:
        numbered.read_metis(blocks, GraphOptions(), arcs=False)
    except BadInput:
        return False
    return True


def _is_counted(body: Sequence[LineBlock], line: int, nodes: int, edges: int) -> bool:
    found, smallest, largest = 0, nodes, 0
    for cells in read_cells(body, numbered.spaced_layout(body, None), in_threads=False):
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
