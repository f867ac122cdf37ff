"""Run the `nearflow` command in child processes, free of this one's settings, and watch them."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from typing import Self
from urllib.request import urlopen

import psutil
from prometheus_client.parser import text_string_to_metric_families

from nearflow.client import Client
from nearflow.schemas.errors import NearflowError, Unavailable
from nearflow.schemas.kafka import ROLES

PATIENCE_SECONDS = 300
THIS_VERSION = sys.executable, "-c", "from nearflow.cli.main import main; main()"


def command(*arguments: str, program: Sequence[str] = THIS_VERSION) -> None:
    done = subprocess.run([*program, *arguments], capture_output=True, env=environment())
    if done.returncode:
        raise _failure(arguments[0], done.stderr)


@contextmanager
def generated_log(sizes: tuple[int, int, int]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="nearflow-bench-") as scratch:
        path, names = Path(scratch, "edits.csv"), ("users", "items", "edits")
        flags = (f"--{name}={size}" for name, size in zip(names, sizes, strict=True))
        command("generate", *flags, "--seed=1", f"--out={path}")
        yield path


@contextmanager
def server(
    *arguments: str, log_path: Path | None = None, program: Sequence[str] = THIS_VERSION
) -> Iterator[str]:
    """Yield the URL of `nearflow serve` on a free port of loopback, and shut it down in order."""
    line = [*program, "serve", "--port", "0", *arguments]
    with (
        log_path.open("w+b") if log_path else tempfile.TemporaryFile() as log,
        subprocess.Popen(line, stdout=subprocess.PIPE, stderr=log, env=environment()) as process,
    ):
        try:
            assert process.stdout is not None
            if not (greeting := process.stdout.readline()):
                log.seek(0)
                raise _failure("serve", log.read())
            yield greeting.split()[-1].decode()
            process.terminate()
            process.wait(PATIENCE_SECONDS)
        finally:
            process.kill()


@contextmanager
def cluster(broker: str, folder: Path, *arguments: str) -> Iterator[str]:
    """Run a process for each role, with its log in `folder`. Yield ScoreAcct's URL once ready."""
    with ExitStack() as running:
        urls = {}
        for role in ROLES:
            flags = "--kafka", broker, "--role", role, "--job-output", f"{folder}/jobs", *arguments
            data = ("--data", f"{folder}/split") if role == "split" else ()
            started = server(*flags, *data, log_path=folder / f"{role}.log")
            urls[role] = running.enter_context(started)
        with Client(urls["scoreacct"]) as client:
            until_weight(client, 0)
        yield urls["scoreacct"]


def until_weight(client: Client, weight: float) -> None:
    """Where every edit weighs 1, this also proves that none was lost or doubled."""
    for _ in attempts(f"a total weight of {weight:,.0f}"):
        with suppress(Unavailable):
            if client.stats().weight == weight:
                return


def until_cores_are_current(url: str) -> None:
    """Send an empty write to an embedded server, and wait until its cores have had every write."""
    urlopen(f"{url}/v1/edges", data=b"[]").close()
    for _ in attempts("the cores", pause=0.2):
        counts = _metrics(url, "write_to_visible_seconds_count")
        if counts["subgraph", None] >= counts["split", None]:
            return


def core_lags(url: str) -> tuple[float, float]:
    """Return how many writes have reached every core within a second, and how many at all."""
    buckets = _metrics(url, "write_to_visible_seconds_bucket")
    return buckets["subgraph", "1.0"], buckets["subgraph", "+Inf"]


def attempts(what: str, pause: float = 0.02) -> Iterator[None]:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(pause)
        yield
    raise NearflowError(f"the benchmark waited {PATIENCE_SECONDS} s for {what}")


def _metrics(url: str, name: str) -> dict[tuple[str, str | None], float]:
    """Return a histogram's samples by stage and bucket."""
    with urlopen(f"{url}/metrics") as response:
        families = text_string_to_metric_families(response.read().decode())
    return {
        (sample.labels["stage"], sample.labels.get("le")): sample.value
        for family in families
        for sample in family.samples
        if sample.name == f"nearflow_{name}"
    }


def environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith("NEARFLOW_")}


def _failure(name: str, log: bytes) -> NearflowError:
    ending = " ".join(log.decode(errors="replace").splitlines()[-3:])
    return NearflowError(f"`nearflow {name}` failed in the benchmark: {ending}")


class PeakMemory:
    """The most that this process's descendants hold at once during any block, in bytes."""

    peak = 0

    def __enter__(self) -> Self:
        self._stop = Event()
        self._thread = Thread(target=self._watch, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._stop.wait(0.1):
            with suppress(psutil.Error):
                family = psutil.Process().children(recursive=True)
                self.peak = max(self.peak, sum(child.memory_info().rss for child in family))
