"""NetworkX's lists, in which a node may be a tuple and an edge's attributes are a Python dict.

    1 2 {'weight': 2}        an edge list
    1 2                      a multiline adjacency list: a node and its degree,
    2 {'weight': 2}          and then a line for each neighbour

Nothing is evaluated. Patterns step over strings and inner dicts to find a key at the top level.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.edge_list import (
    Column,
    EdgeList,
    all_lines,
    edge_layout,
    joined,
    lines_of,
    text_of,
)
from nearflow.formats.graphs.lists import compact_ids, edges_between
from nearflow.formats.graphs.measures import choose_attribute
from nearflow.formats.graphs.numbered import is_count, require_count
from nearflow.formats.graphs.top import TOP_ROWS
from nearflow.formats.tables.delimited import read_cells
from nearflow.formats.tables.dialect import Dialect
from nearflow.formats.tables.table import listed, shown
from nearflow.schemas.arrays import Floats
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions
from nearflow.schemas.reading import DELIMITER_NAMES, NO_QUOTE

_TUPLE = r"\((?:[^()\n]|\([^()\n]*+\))*+\)"
_STARTS_AS_TUPLE = re.compile(r"""\(+(?:-?[\d.]+|'[^']*'|"[^"]*"), """)
_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_STEP = rf"""(?:[^'"{{}}]|{_STRING}|\{{(?:[^{{}}]|\{{[^{{}}]*\}})*\}})"""
_KEYS = re.compile(rf"({_STRING}):|{_STRING}|\{{(?:[^{{}}]|\{{[^{{}}]*\}})*\}}")
_BEFORE_DICT = re.compile(r"""[^{]*?([,;:|] |[ \t]|::|[^\w\s)'"{])\{(?:['"].*)?\}""")
_KIND = "a NetworkX edge list"
_SPACED_NAMES = (
    "is not two nodes; if their names have spaces, write the file with a delimiter such as a tab"
)


def delimiter_before_dict(text: str) -> str | None:
    """Return what separates the fields of a line that ends in a dict, or None if it does not."""
    return found[1] if (found := _BEFORE_DICT.fullmatch(text)) else None


def with_quoted_tuples(blocks: Sequence[LineBlock]) -> Sequence[LineBlock]:
    """In a file that has tuples but no dicts, make each tuple one field, as a table would."""
    top = [text for _, text in lines_of(blocks, TOP_ROWS) if text[0] != "#"]
    if not top or not _STARTS_AS_TUPLE.match(top[0]) or any(text[-1] == "}" for text in top):
        return blocks

    def quoted(found: re.Match[str]) -> str:
        return '"{}"'.format(found[0].replace('"', '""'))

    return [LineBlock(b.line, re.sub(_TUPLE, quoted, text_of(b)).encode()) for b in blocks]


def _split_nodes(text: str, delimiter: str) -> list[str]:
    """Split a line at its delimiters, but not at those inside a tuple."""
    if "(" not in text:
        return text.split() if delimiter == " " else [f.strip() for f in text.split(delimiter)]
    stop = r"\s" if delimiter == " " else re.escape(delimiter)
    field = rf"(?:{_TUPLE}|(?!{stop}).)++"
    return [found.strip() for found in re.findall(field, text)]


def read_dict_edges(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    delimiter = _delimiter(blocks, options)
    if (bare := _without_attributes(blocks, delimiter)) is not None:
        return _with_lengths(bare, [], options, arcs)
    sources, targets, dicts = [], [], []
    for block in blocks:
        ends, data = _cut_off_dicts(_lines(block), delimiter)
        source, target = _two_nodes(ends, delimiter)
        sources.append(compact_ids(source))
        targets.append(compact_ids(target))
        dicts.append(data)
    edges = edges_between(_KIND, sources, targets)
    return _with_lengths(edges, dicts, options, arcs)


def read_multiline(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    delimiter, lines = _delimiter(blocks, options), all_lines(blocks, "#")
    nodes, sources, rows = [], [], []
    for node, neighbours in _neighbourhoods(lines, delimiter):
        nodes.append(node)
        sources += [node] * len(neighbours)
        rows += neighbours
    neighbour_lines = Column.of([text for _, text in rows], [line for line, _ in rows])
    targets, data = _cut_off_dicts(neighbour_lines, delimiter)
    loops = pa.array(nodes, pa.string())  # They give a number to the nodes that have no edge.
    ends = [pa.array(sources, pa.string()), loops], [targets.ids(), loops]
    edges = edges_between("a multiline adjacency list", *ends)
    edges = edges._replace(sources=edges.sources[: len(rows)], targets=edges.targets[: len(rows)])
    return _with_lengths(edges, [data], options, arcs)


def _without_attributes(blocks: Sequence[LineBlock], delimiter: str) -> EdgeList | None:
    """Read lines of two plain nodes and `{}` as a table, which is faster. None if any is not."""
    if len(delimiter) > 1 or any(mark in block.data for block in blocks for mark in b"('\""):
        return None
    layout = edge_layout(Dialect(delimiter, NO_QUOTE), 1, 3, {"source": 0, "target": 1}, "#")
    sources, targets = [], []
    for cells in read_cells(blocks, replace(layout, is_ragged=False), in_threads=len(blocks) > 1):
        if cells.faults:
            return None
        sources.append(compact_ids(Column(cells.users, cells.lines)))
        targets.append(compact_ids(Column(cells.items, cells.lines)))
    return edges_between(_KIND, sources, targets)


def _neighbourhoods(
    lines: Iterator[tuple[int, str]], delimiter: str
) -> Iterator[tuple[str, list[tuple[int, str]]]]:
    for line, text in lines:
        node, _, degree = text.rpartition(delimiter)
        if not node or not is_count(degree) or len(degree) > 10:
            raise BadInput(f"line {line}: expected a node and its degree, found {shown(text)}")
        neighbours = list(islice(lines, int(degree)))
        require_count(line, "neighbours", int(degree), len(neighbours))
        yield node.strip(), neighbours


def _delimiter(blocks: Sequence[LineBlock], options: GraphOptions) -> str:
    if options.delimiter:
        return DELIMITER_NAMES.get(options.delimiter, options.delimiter)
    top = [text for _, text in lines_of(blocks) if text[0] != "#"][:TOP_ROWS]
    return next(filter(None, map(delimiter_before_dict, top)), " ")


def _lines(block: LineBlock) -> Column:
    lines = pc.ascii_trim_whitespace(pc.split_pattern(pa.array([text_of(block)]), "\n").flatten())
    kept = np.asarray(pc.binary_length(lines)) > 0
    kept &= ~np.asarray(pc.starts_with(lines, "#"))
    return Column(lines.filter(kept), block.line + np.flatnonzero(kept))


def _cut_off_dicts(lines: Column, delimiter: str) -> tuple[Column, Column]:
    """Return what stands before each line's dict, and the dict without its opening brace."""
    halves = pc.split_pattern(lines.text, delimiter + "{", max_splits=1)
    bounds, cells = np.asarray(halves.offsets), halves.flatten()
    dicts = cells.take(pa.array(bounds[1:] - 1, mask=np.diff(bounds) < 2)).fill_null("}")
    lines.refuse(~np.asarray(pc.ends_with(dicts, "}")), "has a dict that is not closed")
    return Column(cells.take(bounds[:-1]), lines.lines), Column(dicts, lines.lines)


def _two_nodes(ends: Column, delimiter: str) -> tuple[Column, Column]:
    if pc.any(pc.match_substring(ends.text, "(")).as_py():
        split = [_split_nodes(text, delimiter) for text in ends.text.to_pylist()]
        fields = pa.array(split, pa.list_(pa.string()))
    elif delimiter == " ":
        fields = pc.ascii_split_whitespace(pc.ascii_rtrim_whitespace(ends.text))
    else:
        fields = pc.split_pattern(ends.text, delimiter)
    ends.refuse(np.asarray(fields.value_lengths()) != 2, _SPACED_NAMES)
    source, target = (pc.ascii_trim_whitespace(pc.list_element(fields, at)) for at in (0, 1))
    return Column(source, ends.lines), Column(target, ends.lines)


def _with_lengths(
    edges: EdgeList, dicts: Sequence[Column], options: GraphOptions, arcs: bool
) -> EdgeList:
    keys = dict.fromkeys(key for part in dicts for key in _keys(part))
    key, notes = choose_attribute(list(keys), options, arcs)
    if len(edges.sources):
        first = edges.ids.take([edges.sources[0], edges.targets[0]]).to_pylist()
        notes.insert(0, f"The first edge joins {listed(first)}")
    if key is None:
        return edges._replace(notes=notes)
    lengths = joined((_values(part, key) for part in dicts), float)
    if missing := int(np.isnan(lengths).sum()):
        notes.append(f"{missing:,} of the edges have no {shown(key)}, and count as 1")
    return edges._replace(lengths=np.nan_to_num(lengths, nan=1.0), notes=notes)


def _keys(dicts: Column) -> Iterator[str]:
    """Dicts that differ only in their numbers have the same keys, so one of them is enough."""
    distinct = pc.unique(dicts.text)
    for shape in pc.unique(pc.replace_substring_regex(distinct, r": [-+.\de]+", ":")).to_pylist():
        yield from (key[1:-1] for key in _KEYS.findall(shape) if key)


def _values(dicts: Column, key: str) -> Floats:
    """Return the number that each dict has for a key, or NaN. NumPy writes `np.float64(2.0)`."""
    name = re.escape(key).replace("\\ ", " ")
    value = r"(?:[\w.]+\()?['\"]?(?P<value>[^,)}'\"]*)"
    found = pc.extract_regex(dicts.text, rf"""^{_STEP}*?['"]{name}['"]:\s*{value}""")
    has = np.asarray(found.is_valid())
    numbers = np.full(len(has), np.nan)
    numbers[has] = Column(found.filter(has).field(0), np.asarray(dicts.lines)[has]).lengths()
    return numbers
