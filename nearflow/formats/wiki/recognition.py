"""Which of Wikimedia's line-based formats a file is in, if any."""

from collections.abc import Iterator

from nearflow.formats.files.text import LineBlock
from nearflow.formats.tables.columns import requested
from nearflow.formats.tables.table import Table
from nearflow.formats.wiki.capture import is_capture, read_capture
from nearflow.formats.wiki.history import is_history, read_history
from nearflow.formats.wiki.selection import Note
from nearflow.schemas.reading import ReadOptions


def read_wiki_lines(
    head: LineBlock, rest: Iterator[LineBlock], options: ReadOptions, note: Note
) -> Table | None:
    """Return None for any other file, and for one whose columns the user has chosen."""
    if any(requested(options).values()):
        return None
    if is_history(head):
        return read_history(head, rest, options, note)
    if is_capture(head):
        return read_capture(head, rest, options, note)
    return None
