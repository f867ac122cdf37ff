"""Everything at once on Kafka, for long enough to show a leak.

A process for each role, a window, a steady stream, both kinds of query, watchers, jobs and
recomputes. NEARFLOW_BENCH_MINUTES is how long; by default 20.
"""

import os
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count, cycle
from pathlib import Path
from statistics import fmean

import numpy as np
import psutil

from nearflow.client import Client
from nearflow.loadgen.bench.logs import SMALL
from nearflow.loadgen.bench.measure import Figure
from nearflow.loadgen.bench.servers import cluster
from nearflow.loadgen.wiki import generate
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.kafka import ROLES
from nearflow.schemas.query import MODES
from nearflow.services.kafka.broker import Broker

RATE, WRITES_A_SECOND = 2_000, 10
WINDOW_SECONDS = 60
ANCHORS = 5  # pages that every write edits, so that they never leave the window


def run() -> Iterator[Figure]:
    duration = 60 * float(os.environ.get("NEARFLOW_BENCH_MINUTES", "20"))
    log = EdgeBatch.join(list(generate(*SMALL, seed=1)))
    with (
        tempfile.TemporaryDirectory(prefix="nearflow-bench-") as scratch,
        Broker(data=Path(scratch, "broker")) as broker,
        cluster(broker.address, Path(scratch), f"--window={WINDOW_SECONDS}s") as url,
        Client(url) as client,
    ):
        load = _Load(client, log, time.monotonic() + duration)
        load.run()
        lines = [
            line for path in Path(scratch).glob("*.log") for line in path.read_text().split("\n")
        ]
    for what, times in sorted(load.tally.items()):
        yield Figure(f"soak: {what}", times, "")
    yield Figure("soak: calls that failed", len(load.failures), "")
    yield Figure("soak: errors logged", sum(" ERROR " in line for line in lines), "")
    for role, samples in load.memory.items():
        _, second, _, last = map(fmean, np.array_split(samples, 4))
        yield Figure(f"soak: {role}, memory in the second quarter", second, "MB")
        yield Figure(f"soak: {role}, memory in the last quarter", last, "MB")


class _Load:
    def __init__(self, client: Client, log: EdgeBatch, end: float) -> None:
        self.tally: Counter[str] = Counter()
        self.failures: list[NearflowError] = []
        self.memory: dict[str, list[float]] = {role: [] for role in ROLES}
        self._client, self._log, self._end = client, log, end
        self._anchors = log.items.unique()[:ANCHORS].to_pylist()
        self._writes, self._modes = count(), cycle(MODES)
        self._jobs: Iterator[tuple[str, dict[str, object]]] = cycle(
            [
                ("scan", {"epsilon": 0.3, "mu": 2}),
                ("motifs", {"size": 3}),
                ("paths", {"from": self._anchors[0]}),
            ]
        )

    def run(self) -> None:
        self._write()
        chores: list[tuple[Callable[[], None], float]] = [
            (self._write, 1 / WRITES_A_SECOND),
            (self._ask, 0.1),
            (self._watch, 1),
            (self._watch, 1),
            (self._job, 30),
            (self._recompute, 45),
            (self._weigh, 2),
        ]
        self._client.stats()
        with ThreadPoolExecutor(len(chores)) as pool:
            for chore in [pool.submit(self._repeat, *chore) for chore in chores]:
                chore.result()

    def _repeat(self, chore: Callable[[], None], period: float) -> None:
        due = time.monotonic()
        while (due := max(due + period, time.monotonic())) < self._end:
            time.sleep(max(due - time.monotonic(), 0))
            try:
                chore()
            except NearflowError as error:
                self.failures.append(error)

    def _write(self) -> None:
        """Each lap of the log has new names, so that a name that is never freed would show."""
        size = RATE // WRITES_A_SECOND
        lap, start = divmod(next(self._writes) * size, len(self._log) - size)
        rows = self._log[start : start + size]
        users = [f"{user} {lap}" for user in rows.users.to_pylist()]
        items = [*self._anchors, *(f"{item} {lap}" for item in rows.items.to_pylist()[ANCHORS:])]
        self.tally["edges"] += self._client._write(EdgeBatch.of(users, items)).accepted

    def _ask(self) -> None:
        answer = self._client.top(item=self._anchors[1], mode=next(self._modes))
        self.tally["partial answers" if answer.partial else "answers"] += 1

    def _watch(self) -> None:
        """Watchers come and go, ten changes at a time, while there is a stream to change them."""
        if time.monotonic() < self._end - WINDOW_SECONDS / 2:
            with closing(self._client.watch(item=self._anchors[2])) as answers:
                for _ in zip(range(10), answers, strict=False):
                    self.tally["changes watched"] += 1

    def _job(self) -> None:
        self._client.job(*next(self._jobs))
        self.tally["jobs"] += 1

    def _recompute(self) -> None:
        self._client.recompute()
        self.tally["recomputes"] += 1

    def _weigh(self) -> None:
        for child in psutil.Process().children():
            if "--role" in (line := child.cmdline()):
                self.memory[line[line.index("--role") + 1]].append(child.memory_info().rss / 1e6)
