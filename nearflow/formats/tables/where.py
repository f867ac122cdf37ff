"""--where: keep the rows that have given values in given columns."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from nearflow.formats.tables.table import Cells, Note, counted, listed, rows_where
from nearflow.schemas.reading import ReadOptions

LEFT_OUT = "that --where leaves out"


def matching(rows: Iterable[Cells], options: ReadOptions, note: Note) -> Iterator[Cells]:
    tests = {f"where {name}": one_of(values) for name, values in options.wanted().items()}
    kept, skipped, examples = 0, 0, ""
    for cells in rows:
        is_kept = np.logical_and.reduce([rows_where(cells.fields[r], tests[r]) for r in tests])
        kept, skipped = kept + int(is_kept.sum()), skipped + int((~is_kept).sum())
        examples = examples or _examples(cells, tests)
        yield cells.keeping(is_kept)
    if skipped:
        note(f"skipped {counted(skipped, 'row')} {LEFT_OUT}{'' if kept else examples}")


def one_of(values: Sequence[str]) -> Callable[[str], bool]:
    """Return a test for a cell. Formats spell 5 and true differently, so 5.0 and True pass too."""
    wanted = set(map(_spelled, values))
    return lambda text: _spelled(text) in wanted


def _spelled(text: str) -> str:
    if text.lower() in ("true", "false"):
        return text.lower()
    whole = re.fullmatch(r"(-?[0-9]+)\.0+", text)
    return whole[1] if whole else text


def _examples(cells: Cells, roles: Iterable[str]) -> str:
    seen = {role: cells.fields[role].fill_null("").unique()[:6].to_pylist() for role in roles}
    return "".join(
        f"; {role.removeprefix('where ')} holds {listed(values, 5)}"
        for role, values in seen.items()
        if values
    )
