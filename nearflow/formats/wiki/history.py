"""Wikimedia's mediawiki_history: tab-separated, unquoted, with no header.

Columns have been inserted over the years, so their number tells where each one is.
"""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

from nearflow.formats.files.text import UNDECODABLE, LineBlock, is_decoded
from nearflow.formats.tables.columns import flagged_columns
from nearflow.formats.tables.table import Fault, Note, Table, shown
from nearflow.formats.tables.where import LEFT_OUT, one_of
from nearflow.formats.wiki.edits import (
    NOT_EDITS,
    Edit,
    Record,
    Records,
    is_anonymous,
    parse_time,
    prefixed,
    select,
)
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions


class _Positions(NamedTuple):
    """Positions from 0. A pair is the value today, then the value at the time of the event."""

    entity: int
    """Followed by the event's type and time."""
    user: tuple[int, int]
    bot: tuple[int, int]
    anonymous: tuple[int, ...]
    title: tuple[int, int]
    namespace: tuple[int, int]
    revision: int
    deleted_parts: int


_LAYOUTS = {
    70: _Positions(1, (7, 6), (13, 12), (17,), (25, 24), (28, 26), 52, 55),
    74: _Positions(1, (7, 6), (13, 12), (17, 18), (27, 26), (30, 28), 56, 59),
    76: _Positions(1, (8, 7), (14, 13), (18, 19), (28, 27), (31, 29), 58, 61),
    77: _Positions(1, (8, 7), (14, 13), (18, 19), (29, 28), (32, 30), 59, 62),
    78: _Positions(2, (9, 8), (15, 14), (19, 20), (30, 29), (33, 31), 60, 63),
}
_ROW = re.compile(rb"(?:[^\t]*\t){1,4}(?:revision|page|user)\t[\w-]+\t(?:\d{4}-\d\d-\d\d|\t)")
_FEWEST_COLUMNS = 30  # A narrower file is somebody's extract, to be read like any other table.
_TOP_ROWS = 5

_Tests = dict[int, Callable[[str], bool]]
"""What --where asks of each column that it names."""


def is_history(head: LineBlock) -> bool:
    return bool(_widths(head))


def read_history(
    head: LineBlock, rest: Iterator[LineBlock], options: ReadOptions, note: Note
) -> Table:
    widths = _widths(head)
    width = max(widths, key=widths.count)
    if width not in _LAYOUTS:
        raise BadInput(
            f"this is mediawiki_history with {width} columns, but the known layouts have "
            f"{', '.join(map(str, _LAYOUTS))}; set --user-column and --item-column by number"
        )
    columns = flagged_columns([], width, ReadOptions(where=options.where))
    tests = {columns[f"where {name}"]: one_of(texts) for name, texts in options.wanted().items()}
    cells = select((_records(block, width, tests) for block in chain([head], rest)), options, note)
    roles = "user = editor, item = title, each revision weighs 1"
    return Table(cells, [f"mediawiki_history with {width} columns: {roles}"])


def _widths(head: LineBlock) -> list[int]:
    rows = head.data.lstrip(b"\n").split(b"\n", _TOP_ROWS)[:_TOP_ROWS]
    widths = [row.count(b"\t") + 1 for row in rows if _ROW.match(row)]
    return [width for width in widths if width >= _FEWEST_COLUMNS]


def _records(block: LineBlock, width: int, tests: _Tests) -> Records:
    for line, row in enumerate(block.text().split("\n"), block.line):
        if row.strip():
            try:
                yield line, _record(row.split("\t"), width, tests)
            except BadInput as error:
                yield line, Fault(line, str(error))


def _record(fields: list[str], width: int, tests: _Tests) -> Record:
    if len(fields) != width:
        raise BadInput(f"expected {width} fields but found {len(fields)}")
    layout = _LAYOUTS[width]
    entity, kind, time = fields[layout.entity : layout.entity + 3]
    if (entity, kind) != ("revision", "create"):
        return NOT_EDITS
    if tests and not all(test(fields[column]) for column, test in tests.items()):
        return LEFT_OUT
    era = 0 if fields[layout.title[0]] else 1
    title, namespace = fields[layout.title[era]], fields[layout.namespace[era]]
    if not title:
        return "whose page is unknown"
    if not re.fullmatch("-?[0-9]{1,9}", namespace):
        raise BadInput(f"the namespace is {shown(namespace)}, not a number")
    user = fields[layout.user[0]] or fields[layout.user[1]]
    if not is_decoded(fields[0] + user + title):
        raise BadInput(UNDECODABLE)
    is_hidden = not user or "user" in fields[layout.deleted_parts].split(",")
    return Edit(
        wiki=fields[0],
        user=None if is_hidden else user,
        title=prefixed(title.replace("_", " "), int(namespace)),
        namespace=int(namespace),
        time=parse_time(time),
        bot=any(fields[column] for column in layout.bot),
        anonymous="true" in [fields[column] for column in layout.anonymous] or is_anonymous(user),
        identity=fields[layout.revision] and f"{fields[0]} {fields[layout.revision]} {time} {user}",
    )
