"""What people see in a terminal: notes, progress bars and tables.

Results go to `stdout` and all else to `stderr`. Ids and paths are other people's text, so
neither console reads markup, and `printable` disarms control characters.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Timer

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Table
from rich.text import Text

from nearflow.schemas.answers import Answer, Matches, Neighbours, Stats
from nearflow.schemas.units import spell

NOTICE_SECONDS = 10.0

_PREPARING = "Preparing kernels (up to a minute on the first run)"
_DURATIONS = "window", "half_life"

stdout = Console(markup=False, emoji=False, highlight=False)
stderr = Console(markup=False, emoji=False, highlight=False, stderr=True)

# Joiners are invisible, but Persian, Indic scripts and emoji are spelled with them.
_JOINERS = "\u200c\u200d"


def printable(text: str) -> str:
    """Spell out, as in a Python literal, each character that a terminal would obey or hide."""
    return "".join(c if c.isprintable() or c in _JOINERS else ascii(c)[1:-1] for c in text)


def note(message: str, style: str = "") -> None:
    """Write one line to standard error."""
    stderr.print(Text(printable(message), style), soft_wrap=True)


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int | None], None]]:
    """Show a bar in a terminal. Yields `update(done, total)`; the total may be unknown."""
    with Progress(
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=stderr,
        transient=True,
        redirect_stdout=False,
        disable=not stderr.is_terminal,
    ) as bars:
        task = bars.add_task(printable(description), total=None)
        yield lambda done, total: bars.update(task, completed=done, total=total)


def prepare_kernels() -> None:
    """Load or compile the kernels. A terminal shows a bar; a log gets a line if it takes long."""
    notice = Timer(NOTICE_SECONDS, note, [_PREPARING])
    if not stderr.is_terminal:
        notice.start()
    try:
        with progress(_PREPARING):
            from nearflow.services.warmup import warm_up

            warm_up()
    finally:
        notice.cancel()


def answer_table(answer: Answer, heading: str = "item", title: str | None = None) -> Table:
    """Lay out an answer. `heading` says what the results are."""
    table = Table(
        title=Text(printable(title)) if title else None, title_justify="left", box=box.SIMPLE_HEAD
    )
    table.add_column("#", justify="right", style="dim")
    table.add_column(Text(printable(heading)), overflow="fold")
    table.add_column("score", justify="right", no_wrap=True)
    if explained := any(result.via for result in answer.results):
        table.add_column("via", overflow="fold")
    for rank, result in enumerate(answer.results, 1):
        via = "\n".join(f"{via.share:4.0%} {printable(via.id)}" for via in result.via or ())
        score = "popular" if result.fallback else f"{result.score:#.4g}"
        cells = str(rank), Text(printable(result.id)), score
        table.add_row(*cells, *([Text(via)] if explained else []))
    return table


def caveats(answer: Answer) -> Iterator[str]:
    if answer.partial:
        yield "A partition did not answer, so results may be missing."
    if answer.skipped:
        yield f"Skipped unknown seeds: {', '.join(map(repr, answer.skipped))}."
    if answer.ignored:
        yield f"These options had no effect: {', '.join(answer.ignored)}."


def matches_table(matches: Matches) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("id", overflow="fold")
    table.add_column("side", no_wrap=True)
    table.add_column("degree", justify="right", no_wrap=True)
    if tagged := any(match.tags for match in matches.results):
        table.add_column("tags", overflow="fold")
    for match in matches.results:
        tags = [Text(printable(", ".join(match.tags or ())))] if tagged else []
        table.add_row(Text(printable(match.id)), match.side, f"{match.degree:,}", *tags)
    return table


def neighbours_table(page: Neighbours, heading: str, offset: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("#", justify="right", style="dim")
    table.add_column(heading, overflow="fold")
    table.add_column("weight", justify="right", no_wrap=True)
    for rank, neighbour in enumerate(page.results, offset + 1):
        table.add_row(str(rank), Text(printable(neighbour.id)), f"{neighbour.weight:,.6g}")
    return table


def stats_table(stats: Stats) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    table.add_column(justify="right")
    for name in stats.__struct_fields__:
        if (value := getattr(stats, name)) is not None:
            table.add_row(name, spell(value) if name in _DURATIONS else f"{value:,.15g}")
    return table
