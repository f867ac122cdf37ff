"""From the edits of any Wikimedia format to cells, with an account of those that are left out."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import pyarrow as pa

from nearflow.formats.tables.table import Cells, Fault, shown
from nearflow.formats.wiki.edits import Edit, EditFilter, PageNames
from nearflow.schemas.reading import ReadOptions

Note = Callable[[str], None]

Reading = Edit | Fault | str
"""What a record turned out to be. A string says why it is no edge, as in `skipped 3 …`."""

Records = Iterable[tuple[int, Reading]]
"""The records of one stretch of a file, each with its line."""

HIDDEN = "with a hidden contributor"
NOT_SELECTED = "that the flags leave out"
NOT_EDITS = "other than edits"


def select(
    stretches: Iterable[Records], options: ReadOptions, names: PageNames, note: Note
) -> Iterator[Cells]:
    """Yield the cells of each stretch, and at the end note what was skipped or renamed."""
    edit_filter, skipped = EditFilter(options), Counter[str]()
    for records in stretches:
        lines, edits, faults = [], [], []
        for line, outcome in records:
            if isinstance(outcome, str):
                skipped[outcome] += 1
            elif isinstance(outcome, Fault):
                faults.append(outcome)
            elif not edit_filter.keeps(outcome):
                skipped[NOT_SELECTED] += 1
            elif outcome.user is None:
                skipped[HIDDEN] += 1
            elif not outcome.title:
                faults.append(Fault(line, "the page has no title"))
            else:
                lines.append(line)
                edits.append(outcome)
        users = pa.array([edit.user for edit in edits], pa.string())
        pages = pa.array([names.name(edit) for edit in edits], pa.string())
        times = pa.array([edit.time for edit in edits], pa.float64())
        yield Cells(lines, users, pages, None, times, faults)
    for reason, count in skipped.items():
        note(f"skipped {count:,} record{'s' * (count > 1)} {reason}")
    if names.has_qualified:
        plain = f", except in {shown(names.plain_wiki)}, the first" if names.plain_wiki else ""
        note(f"pages are named wiki:Title{plain}; a single --wiki gives plain titles")
