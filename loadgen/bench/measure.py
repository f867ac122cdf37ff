"""What every benchmark shares: timing, and a figure set beside its peer's from the same run."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

Case = TypeVar("Case")


class Figure(Struct, frozen=True, omit_defaults=True):
    """One measurement. `ratio` says how many times better than `peer` it is."""

    what: str
    value: float
    unit: str
    peer: str | None = None
    peer_value: float | None = None
    ratio: float | None = None


def beside(what: str, value: float, unit: str, peer: str, peer_value: float) -> Figure:
    """Compare with a peer. More is better for a rate, whose unit ends in /s; otherwise less."""
    ratio = value / peer_value if unit.endswith("/s") else peer_value / value
    return Figure(what, float(value), unit, peer, float(peer_value), float(ratio))


def headed(heading: str, figures: Iterable[Figure]) -> Iterator[Figure]:
    return (replace(figure, what=f"{heading}: {figure.what}") for figure in figures)


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def latencies(work: Callable[[Case], object], cases: Iterable[Case]) -> tuple[float, float]:
    """Return the p50 and p99 of `work` over the cases, in milliseconds."""
    times = [1e3 * seconds(partial(work, case)) for case in cases]
    p50, p99 = np.percentile(times, [50, 99])
    return float(p50), float(p99)
