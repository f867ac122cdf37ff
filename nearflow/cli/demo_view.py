"""What the demo shows: the pages closest to one page, redrawn as the edits come in."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import count
from urllib.parse import quote

import pyarrow as pa
from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from nearflow.cli.console import answer_table, stdout
from nearflow.loadgen import wiki
from nearflow.schemas.answers import Answer
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import UnknownSeed
from nearflow.schemas.query import SIDES, Query, Seed
from nearflow.schemas.records import Write
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.runtime import Runtime
from nearflow.services.warmup import warm_up

USERS, PAGES, EDITS = 1_500, 6_000, 72_000
HEAD_START = 18_000  # Edits that go in at once, so that the first answer makes sense.
EDITS_A_FRAME = 150
FRAME_SECONDS = 0.5
FRAMES_A_PRINT = 4  # Output that cannot be redrawn gets fewer frames.

ARTICLE = "ns:0"
COMPILING = "Still preparing the other kernels: no partitions yet, so `fast` answers as `exact`.\n"


def show_wiki(
    runtime: Embedded,
    url: str,
    is_compiled: Callable[[], bool],
    sleep: Callable[[float], None] = time.sleep,
) -> None:
    """Stream the demo's wiki into `runtime`, and return after its last edit.

    Until `is_compiled()`, the runtime keeps no partitions, so that nothing waits for their kernels.
    """
    log = EdgeBatch.join(list(wiki.generate(USERS, PAGES, EDITS, seed=2)))
    log = replace(log, item_tags=pa.repeat(ARTICLE, len(log)))
    pairs = set(zip(*(log[:HEAD_START].ids(side).to_pylist() for side in SIDES), strict=True))
    [(page, _)] = Counter(page for _, page in sorted(pairs)).most_common(1)
    with ExitStack() as unpartitioned:
        unpartitioned.enter_context(runtime.bulk())
        _write(runtime, log[:HEAD_START])
        stdout.print(
            f"Serving on {url}\nStreaming {EDITS:,} edits of a generated wiki.\n"
            f"Watch it in a browser:\n  {url}/\nOr ask it yourself:\n"
            f"  curl '{url}/v1/top?item={quote(page)}&k=5'\n",
            soft_wrap=True,
        )
        with _screen() as show:
            for frame in _frames(runtime, log[HEAD_START:], page):
                show(frame)
                if runtime.on_hold and is_compiled():
                    warm_up()
                    unpartitioned.close()
                sleep(FRAME_SECONDS)
    stdout.print(f"That was the last edit. Still serving on {url}; Ctrl-C stops.", soft_wrap=True)


def _write(runtime: Runtime, edits: EdgeBatch) -> None:
    runtime.visible(runtime.submit(Write(edits)).result().position).result()


def _frames(runtime: Embedded, log: EdgeBatch, page: str) -> Iterator[Group]:
    """Write the log a little at a time, and lay out the answer after each write."""
    query = Query((Seed("item", page),))
    before: Answer | None = None
    for start in range(0, len(log), EDITS_A_FRAME):
        edits = log[start : start + EDITS_A_FRAME]
        _write(runtime, edits)
        try:
            answer = runtime.top(query)
        except UnknownSeed:  # A client has deleted the page's edges; the stream may bring it back.
            yield Group(Text(f"{page} has no edits"), _status(runtime, edits))
        else:
            yield Group(_ranking(page, answer, before or answer), _status(runtime, edits))
            before = answer


def _ranking(page: str, answer: Answer, before: Answer) -> Table:
    """Lay out `answer`, with the results that have climbed since `before` in green."""
    table = answer_table(answer, "page", title=f"Closest to {page}")
    table.min_width = 60
    old_ranks = {result.id: rank for rank, result in enumerate(before.results)}
    for rank, (row, result) in enumerate(zip(table.rows, answer.results, strict=True)):
        if rank < old_ranks.get(result.id, rank + 1):
            row.style = "bold green"
    return table


def _status(runtime: Embedded, edits: EdgeBatch) -> Text:
    stats = runtime.stats()
    notice = COMPILING if runtime.on_hold and not stats.partitions else ""
    return Text(
        f"{stats.position:,} edits, {stats.users:,} editors, {stats.items:,} pages, "
        f"partitions {stats.partitions}, epoch {stats.epoch}\n"
        f"Latest: {edits.users[-1]} edited {edits.items[-1]}\n{notice}",
        style="dim",
    )


@contextmanager
def _screen() -> Iterator[Callable[[Group], None]]:
    """Yield a function that shows a frame: in place on a terminal, and now and then elsewhere."""
    if stdout.is_interactive:
        with Live(console=stdout, auto_refresh=False) as live:
            yield lambda frame: live.update(frame, refresh=True)
    else:
        numbers = count()
        yield lambda frame: None if next(numbers) % FRAMES_A_PRINT else stdout.print(frame)
