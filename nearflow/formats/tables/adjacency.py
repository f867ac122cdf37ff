"""Adjacency lists, as LightGCN's data sets have them: on each line a user, then all its items."""

import re
from collections.abc import Iterator
from itertools import chain

import pyarrow as pa

from nearflow.formats.files.text import UNDECODABLE, LineBlock, is_decoded
from nearflow.formats.tables.columns import requested
from nearflow.formats.tables.dialect import UNCLOSED, WHITESPACE, Dialect
from nearflow.formats.tables.table import Cells, Fault, Table
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import NO_COLUMN, ReadOptions

_COMMENT = re.compile(r"^[ \t]*[#%](?:[ #%].*)?$", re.MULTILINE)
_NUMBERS = re.compile(r"[0-9\s,;:]*")
_MARKS = str.maketrans(",;:", "   ")


def read_adjacency(head: LineBlock, rest: Iterator[LineBlock], options: ReadOptions) -> Table:
    if options.where or set(requested(options).values()) - {None, NO_COLUMN}:
        raise BadInput("adjacency lists have no columns; leave out --where and the column flags")
    if options.header:
        head = head.from_line(head.line + 1)
    top = _COMMENT.sub("", head.text())
    are_numbers = options.delimiter is None and _NUMBERS.fullmatch(top) is not None
    marks = () if are_numbers else (mark for mark in "\t;," if mark in top.lstrip().split("\n")[0])
    dialect = Dialect(options.delimiter or next(iter(marks), WHITESPACE), options.quote)
    cells = (_cells(block, dialect, are_numbers) for block in chain([head], rest))
    layout = "" if are_numbers else f", separated by {dialect}"
    return Table(cells, [f"adjacency lists{layout}: a user and then its items, each of weight 1"])


def _cells(block: LineBlock, dialect: Dialect, are_numbers: bool) -> Cells:
    """Between numbers, any usual mark separates, as in `7: 1, 2, 3`."""
    text = _COMMENT.sub("", block.text())
    lines, users, items, faults = list[int](), list[str](), list[str](), []
    for row in dialect.rows(text.translate(_MARKS) if are_numbers else text, block.line):
        if row.unclosed or not is_decoded("".join(row.fields)):
            faults.append(Fault(row.line, UNCLOSED if row.unclosed else UNDECODABLE))
        elif own := list(filter(None, row.fields[1:])):
            lines += [row.line] * len(own)
            users += [row.fields[0]] * len(own)
            items += own
    return Cells(
        lines, pa.array(users, pa.string()), pa.array(items, pa.string()), None, None, faults
    )
