"""Run a program to its end or to a limit, and measure it from outside."""

import os
import re
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import msgspec

from nearflow.graph.kernel import CORES
from nearflow.loadgen.bench.measure import Figure, Terms, beside
from nearflow.loadgen.bench.servers import THIS_VERSION, PeakMemory, environment
from nearflow.schemas.errors import BadInput, NearflowError

SCALE = "NEARFLOW_BENCH_SCALE"


class Measured(NamedTuple):
    seconds: float
    gigabytes: float
    output: str | None  # None if it was stopped at its limit

    def numbers(self, pattern: str) -> list[float]:
        if not (found := re.findall(pattern, self.output or "")):
            raise NearflowError(f"a peer printed nothing that matches {pattern!r}")
        return list(map(float, found))

    def document(self) -> Any:
        return msgspec.json.decode(self.output or "")


def scaled(size: int) -> int:
    return int(size * float(os.environ.get(SCALE, "1")))


def peer(variable: str) -> Path | None:
    if not (path := os.environ.get(variable)):
        return None
    if not (Path(path).is_file() and os.access(path, os.X_OK)):
        raise BadInput(f"{variable} is {path}, which is not a program")
    return Path(path).resolve()


@contextmanager
def scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="nearflow-bench-") as folder:
        yield Path(folder)


def job(*arguments: object, threads: int = CORES) -> Measured:
    """Time `nearflow job`, from the start of Python to its end."""
    return measured([*THIS_VERSION, "job", *arguments, "--json"], threads)


def measured(
    command: Sequence[object],
    threads: int = CORES,
    limit: float | None = None,
    folder: Path | None = None,
    stdout: int = subprocess.PIPE,
) -> Measured:
    confine = None
    if threads < CORES and hasattr(os, "sched_setaffinity"):
        confine = partial(os.sched_setaffinity, 0, sorted(os.sched_getaffinity(0))[:threads])
    output: str | None = None
    with PeakMemory() as memory:
        began = time.perf_counter()
        try:
            done = subprocess.run(
                list(map(str, command)),
                stdout=stdout,
                stderr=subprocess.PIPE,
                text=True,
                cwd=folder,
                env=environment() | {"OMP_NUM_THREADS": str(threads)},
                timeout=limit,
                preexec_fn=confine,
                check=True,
            )
            output = done.stdout or ""
        except subprocess.CalledProcessError as error:
            cause = f"code {error.returncode}: {error.stderr[-500:]}"
            raise NearflowError(f"{command[0]} ended with {cause}") from None
        except subprocess.TimeoutExpired:
            pass
        taken = time.perf_counter() - began
    return Measured(taken, memory.peak / 1e9, output)


def alone(what: str, own: Measured) -> Iterator[Figure]:
    yield Figure(what, own.seconds, "s")
    yield Figure(f"{what}, peak memory", own.gigabytes, "GB")


def compared(
    what: str, own: Measured, terms: Terms, theirs: Measured, their_terms: Terms
) -> Iterator[Figure]:
    yield beside(what, own.seconds, "s", terms, their_terms, theirs.seconds)
    yield beside(f"{what}, peak memory", own.gigabytes, "GB", terms, their_terms, theirs.gigabytes)
