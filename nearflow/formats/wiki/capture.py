"""EventStreams saved to a file, as JSON lines, as a JSON array or as server-sent events."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import reduce
from itertools import chain
from typing import Any

import msgspec

from nearflow.formats.files.text import LineBlock
from nearflow.formats.sse import SseParser
from nearflow.formats.tables.json_arrays import Objects
from nearflow.formats.tables.json_objects import JSON_ERRORS, text_of
from nearflow.formats.tables.table import Fault, Note, Table
from nearflow.formats.tables.where import LEFT_OUT, one_of
from nearflow.formats.wiki.edits import NOT_EDITS, PageNames, Record, Records, select
from nearflow.formats.wiki.events import UnknownEvent, UnknownKinds, read_event
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.reading import ReadOptions

_FRAMING = re.compile(rb"\s*(?:(?:(?::|event:|id:|retry:).*)?\n)*+data: ?\{|\s*:ok\s*\Z")
_KEYS_OF_STREAMS = (
    {"wiki", "type", "namespace", "title", "timestamp"},
    {"database", "page_namespace", "page_title", "rev_id", "rev_timestamp"},
    {"wiki_id", "page_change_kind", "page", "revision"},
)
TOP_EVENTS = 20
"""How many lines or elements at the top of a file are searched for an event."""


def is_capture(head: LineBlock) -> bool:
    lines = head.data.split(b"\n", TOP_EVENTS)[:TOP_EVENTS]
    return bool(_FRAMING.match(head.data)) or any(map(is_event, lines))


def read_capture(
    head: LineBlock, rest: Iterator[LineBlock], options: ReadOptions, note: Note
) -> Table:
    blocks = chain([head], rest)
    if _FRAMING.match(head.data):
        return _table(_framed(blocks, _Events(options)), options, note, "line")
    return read_events(map(LineBlock.lines, blocks), options, note)


def read_events(
    groups: Iterable[Objects], options: ReadOptions, note: Note, unit: str = "line"
) -> Table:
    events = _Events(options)
    records = ([(at, events.read(at, data)) for at, data in g if data.strip()] for g in groups)
    return _table(records, options, note, unit)


def _table(records: Iterable[Records], options: ReadOptions, note: Note, unit: str) -> Table:
    cells = select(records, options, note, PageNames(options, first_is_plain=True))
    notes = ["Wikimedia events: user = editor, item = title, each edit weighs 1"]
    return Table(cells, notes, unit=unit)


def is_event(line: bytes) -> bool:
    with suppress(*JSON_ERRORS):
        event = msgspec.json.decode(line, type=dict[str, msgspec.Raw])
        schema = bytes(event.get("$schema", b""))
        return b"mediawiki" in schema or any(keys <= event.keys() for keys in _KEYS_OF_STREAMS)
    return False


class _Events:
    """Parses events, and keeps the edits that --where selects."""

    def __init__(self, options: ReadOptions) -> None:
        self._tests = {key: one_of(values) for key, values in options.wanted().items()}
        self._kinds = UnknownKinds()

    def read(self, line: int, data: bytes) -> Record:
        try:
            edit = read_event(data)
        except BadInput as error:
            return Fault(line, str(error))
        if edit is None:
            return NOT_EDITS
        if isinstance(edit, UnknownEvent):
            return self._kinds.phrase(edit)
        return edit if self._is_wanted(data) else LEFT_OUT

    def _is_wanted(self, data: bytes) -> bool:
        """A key of --where may be nested, as in `meta.domain`."""
        event = msgspec.json.decode(data) if self._tests else None
        return all(
            test(text_of(reduce(_within, key.split("."), event)))
            for key, test in self._tests.items()
        )


def _within(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None


def _framed(blocks: Iterable[LineBlock], events: _Events) -> Iterator[Records]:
    parser = SseParser()
    data_line, previous = 0, b""
    for block in blocks:
        records = []
        for line, text in enumerate(block.data.splitlines(keepends=True), block.line):
            # `grep ^data:` leaves no empty lines, but no one object goes on from } to {.
            is_next = text.startswith(b"data: {") and previous.endswith(b"}\n")
            try:
                finished = parser.feed(b"\n" + text if is_next else text)
            except TooLarge as error:
                raise TooLarge(f"line {line}: {error}") from None
            records += [(data_line, events.read(data_line, event.data)) for event in finished]
            if text.startswith(b"data:"):
                data_line, previous = line, text
        yield records
    for event in parser.feed(b"\n"):  # A capture is stopped at any moment, even inside an event.
        last = events.read(data_line, event.data)
        yield [(data_line, "cut off by the end of the file" if isinstance(last, Fault) else last)]
