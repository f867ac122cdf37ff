"""Memory, and the time of each step in a durable server's life, with the default settings.

NEARFLOW_BENCH_SCALE multiplies the full size, and NEARFLOW_BENCH_FLAGS adds flags to `serve`, such
as a window. NEARFLOW_BENCH_LOG names a log that was generated earlier. The log is never in this
process's memory, and the peak is that of the server, its children and `replay` together.
NEARFLOW_BENCH_OTHER names another version's command, with which the replay is then compared.
"""

import os
import random
import shlex
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from statistics import median
from threading import Event

from nearflow.client import Client
from nearflow.loadgen.bench import logs
from nearflow.loadgen.bench.measure import Figure, beside, ours, seconds
from nearflow.loadgen.bench.servers import THIS_VERSION, PeakMemory, command, generated_log, server
from nearflow.schemas.query import MODES

SAMPLED_ROWS = 2_000
QUERIES = 40
WRITE_ROWS = 50
PAUSE_SECONDS = 0.03

Edit = tuple[str, str]


def run() -> Iterator[Figure]:
    with scaled_log() as path, tempfile.TemporaryDirectory(prefix="nearflow-bench-") as data:
        edits = sampled_edits(path)
        flags = "--data", data, *shlex.split(os.environ.get("NEARFLOW_BENCH_FLAGS", ""))
        with PeakMemory() as memory, server(*flags) as url, Client(url, timeout=None) as client:
            yield Figure(
                "replay", seconds(partial(command, "replay", str(path), "--url", url)), "s"
            )
            yield Figure(
                "the first exact query", seconds(partial(client.top, item=edits[0][1])), "s"
            )
            client.recompute()  # The one that the replay set off may be under way.
            yield Figure("recompute", seconds(client.recompute), "s")
            client.erase(user="nobody at all")  # This waits for a snapshot, and none follows.
            yield from _queries(client, [page for _, page in edits[:QUERIES]])
            yield from _pauses(client, edits)
            yield Figure("bytes a pair, by the stats", client.stats().bytes_per_pair or 0, "B")
        began = time.perf_counter()
        with memory, server(*flags) as url, Client(url, timeout=None) as client:
            for mode in reversed(MODES):
                client.top(item=edits[0][1], mode=mode)
                yield Figure(f"restart, until {mode} answers", time.perf_counter() - began, "s")
        yield Figure("peak memory of all processes", memory.peak / 1e9, "GB")
        if other := os.environ.get("NEARFLOW_BENCH_OTHER"):
            turns = [[_replay(path, each) for each in (THIS_VERSION, (other,))] for _ in range(3)]
            own, theirs = map(median, zip(*turns, strict=True))
            terms = ours("durable")
            yield beside("replay, in turns", own, "s", terms, terms._replace(name="other"), theirs)


def _replay(path: Path, program: Sequence[str]) -> float:
    with (
        tempfile.TemporaryDirectory(prefix="nearflow-bench-") as data,
        server("--data", data, program=program) as url,
    ):
        return seconds(partial(command, "replay", str(path), "--url", url, program=program))


def scaled_log() -> AbstractContextManager[Path]:
    given = os.environ.get("NEARFLOW_BENCH_LOG")
    return nullcontext(Path(given)) if given else generated_log(logs.scaled(logs.FULL))


def sampled_edits(path: Path) -> list[Edit]:
    """Draw rows of a generated log, whose ids hold no comma."""
    rng, edits = random.Random(0), list[Edit]()
    with path.open() as file:
        while len(edits) < SAMPLED_ROWS:
            file.seek(rng.randrange(path.stat().st_size))
            file.readline()
            if row := file.readline():
                user, page, _ = row.split(",")
                edits.append((user, page))
    return edits


def _queries(client: Client, pages: list[str]) -> Iterator[Figure]:
    found = {}
    for mode in MODES:
        times = []
        for page in pages:
            began = time.perf_counter()
            found[mode, page] = {result.id for result in client.top(item=page, mode=mode).results}
            times.append(time.perf_counter() - began)
        yield Figure(f"{mode} p50", 1e3 * median(times), "ms")
    both = sum(len(found["exact", page] & found["fast", page]) for page in pages)
    yield Figure("fast finds", both / sum(len(found["exact", page]) for page in pages), "")


def _pauses(client: Client, edits: list[Edit]) -> Iterator[Figure]:
    """A writer and a reader go on through a recompute, a snapshot and the compaction after it."""
    rng, now, done = random.Random(1), client.stats().now, Event()

    def write() -> None:
        client.add(
            [(rng.choice(edits)[0], rng.choice(edits)[1], 1, now) for _ in range(WRITE_ROWS)]
        )

    def slowest(call: Callable[[], object]) -> float:
        longest = 0.0
        while not done.wait(PAUSE_SECONDS):
            longest = max(longest, seconds(call))
        return 1e3 * longest

    yield Figure("the first write after a replay", 1e3 * seconds(write), "ms")
    with ThreadPoolExecutor(2) as pool:
        writes = pool.submit(slowest, write)
        reads = pool.submit(slowest, lambda: client.top(item=rng.choice(edits)[1], mode="fast"))
        try:
            client.recompute()
            client.erase(user="nobody at all")
            time.sleep(3)
        finally:
            done.set()
    yield Figure("slowest write during upkeep", writes.result(), "ms")
    yield Figure("slowest fast query during upkeep", reads.result(), "ms")
