"""From the edits of any Wikimedia format to cells, with an account of those that are left out."""

from collections import Counter
from collections.abc import Iterable, Iterator

import pyarrow as pa

from nearflow.formats.tables.table import Cells, Fault, Note, shown
from nearflow.formats.wiki.edits import Edit, EditFilter, PageNames
from nearflow.schemas.reading import ReadOptions

Record = Edit | Fault | str
"""What a record turned out to be. A string says why it is no edge, as in `skipped 3 …`."""

Records = Iterable[tuple[int, Record]]
"""The records of one part of a file, each with its line."""

NOT_EDITS = "other than edits"


def select(
    groups: Iterable[Records], options: ReadOptions, note: Note, names: PageNames | None = None
) -> Iterator[Cells]:
    """Yield the cells of each group, and at the end note what was skipped or renamed."""
    names = names or PageNames(ReadOptions(), first_is_plain=True)
    edit_filter, skipped = EditFilter(options), Counter[str]()
    for records in groups:
        lines, edits, faults = [], [], []
        for line, record in records:
            if isinstance(record, str):
                skipped[record] += 1
            elif isinstance(record, Fault):
                faults.append(record)
            elif not edit_filter.keeps(record):
                skipped["that the flags leave out"] += 1
            elif record.user is None:
                skipped["with a hidden contributor"] += 1
            elif not record.title:
                faults.append(Fault(line, "the page has no title"))
            else:
                lines.append(line)
                edits.append(record)
        users = pa.array([edit.user for edit in edits], pa.string())
        pages = pa.array([names.name(edit) for edit in edits], pa.string())
        times = pa.array([edit.time for edit in edits], pa.float64())
        yield Cells(lines, users, pages, None, times, faults)
    for reason, count in skipped.items():
        note(f"skipped {count:,} record{'s' * (count > 1)} {reason}")
    if names.has_qualified:
        plain = f", except in {shown(names.plain_wiki)}, the first" if names.plain_wiki else ""
        note(f"pages are named wiki:Title{plain}; a single --wiki gives plain titles")
