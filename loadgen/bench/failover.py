"""The full size through Kafka, with two SubGraphs and two ScoreAccts, one of each killed midway.

The variables are those of `capacity`. Every edit weighs 1, so the total weight shows that none was
lost or doubled.
"""

import os
import shlex
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from nearflow.client import Client
from nearflow.loadgen.bench.capacity import sampled_edits, scaled_log
from nearflow.loadgen.bench.measure import Figure
from nearflow.loadgen.bench.servers import attempts, command, server, until_weight
from nearflow.schemas.errors import Unavailable
from nearflow.services.kafka.broker import Broker


def run() -> Iterator[Figure]:
    with (
        scaled_log() as path,
        tempfile.TemporaryDirectory(prefix="nearflow-bench-") as folder,
        ExitStack() as running,
    ):
        with path.open("rb") as file:
            rows, page = sum(1 for _ in file) - 1, sampled_edits(path)[0][1]
        broker = running.enter_context(Broker(data=Path(folder, "broker")))
        processes: dict[str, psutil.Process] = {}

        def start(name: str, *more: str) -> Client:
            before = set(psutil.Process().children())
            flags = "--kafka", broker.address, "--role", name.split()[0], *more
            extra = shlex.split(os.environ.get("NEARFLOW_BENCH_FLAGS", ""))
            url = running.enter_context(server(*flags, *extra))
            [processes[name]] = set(psutil.Process().children()) - before
            return running.enter_context(Client(url))

        start("split", "--data", f"{folder}/split")
        for name in ("source", "subgraph", "subgraph to kill", "scoreacct to kill"):
            start(name)
        until_weight(client := start("scoreacct"), 0)
        began = time.perf_counter()
        with ThreadPoolExecutor(1) as pool:
            replay = pool.submit(command, "replay", str(path), "--kafka", broker.address)
            _until(client, rows / 2)
            for name in ("subgraph to kill", "scoreacct to kill"):
                processes.pop(name).kill()
            replay.result()
        until_weight(client, rows)
        yield Figure("replay through Kafka", rows / (time.perf_counter() - began), "edges/s")

        client.recompute()
        client.top(item=page)
        began = time.perf_counter()
        until_weight(newcomer := start("scoreacct that is new"), rows)
        newcomer.top(item=page)
        yield Figure("a new replica, until exact answers", time.perf_counter() - began, "s")
        for name, process in processes.items():
            yield Figure(f"peak memory of {name}", _peak_bytes(process) / 1e9, "GB")


def _until(client: Client, weight: float) -> None:
    for _ in attempts("half of the replay", pause=0.5):
        with suppress(Unavailable):
            if client.stats().weight >= weight:
                return


def _peak_bytes(process: psutil.Process) -> int:
    """Only Linux keeps the peak. Elsewhere this is what the process holds now."""
    with suppress(FileNotFoundError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])
    return int(process.memory_info().rss)
