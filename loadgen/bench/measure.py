"""What every benchmark shares: timing, and a figure set beside its peer's from the same run."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from statistics import fmean
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from nearflow.graph.kernel import CORES
from nearflow.schemas.answers import Answer
from nearflow.schemas.arrays import Floats
from nearflow.schemas.query import Query
from nearflow.services.monitoring.precision import share_found

Case = TypeVar("Case")


class Figure(Struct, frozen=True, omit_defaults=True):
    """One measurement. `ratio` says how many times better than `peer` it is."""

    what: str
    value: float
    unit: str
    peer: str | None = None
    peer_value: float | None = None
    ratio: float | None = None
    terms: str | None = None
    peer_terms: str | None = None


class Terms(NamedTuple):
    """On what terms one side of a comparison works."""

    name: str
    threads: int
    accuracy: str

    def __str__(self) -> str:
        return f"{self.threads} thread{'s' * (self.threads > 1)}, {self.accuracy}"


def ours(accuracy: str, threads: int = CORES) -> Terms:
    return Terms("nearflow", threads, accuracy)


def beside(
    what: str, value: float, unit: str, terms: Terms, peer: Terms, peer_value: float
) -> Figure:
    """More is better for a rate, whose unit ends in /s, and for a share, which has none."""
    value, peer_value = float(value), float(peer_value)
    better, worse = (value, peer_value) if unit.endswith("/s") or not unit else (peer_value, value)
    ratio = better / worse if worse else None
    return Figure(what, value, unit, peer.name, peer_value, ratio, str(terms), str(peer))


def headed(heading: str, figures: Iterable[Figure]) -> Iterator[Figure]:
    return (replace(figure, what=f"{heading}: {figure.what}") for figure in figures)


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def in_turns(works: Sequence[Callable[[Case], object]], cases: Iterable[Case]) -> Floats:
    """Return milliseconds by work and case. A slow spell of the machine falls on all alike, and
    so does having to follow any one of them."""
    times, rng = [], np.random.default_rng(0)
    for case in cases:
        times.append(np.empty(len(works)))
        for number in rng.permutation(len(works)):
            times[-1][number] = 1e3 * seconds(partial(works[number], case))
    return np.array(times).T


def percentiles(times: Floats) -> dict[str, float]:
    return {f"p{rank}": float(np.percentile(times, rank)) for rank in (50, 99)}


def latencies(work: Callable[[Case], object], cases: Iterable[Case]) -> tuple[float, float]:
    """Return the p50 and p99 of `work` over the cases, in milliseconds."""
    p50, p99 = percentiles(in_turns([work], cases)).values()
    return p50, p99


def mean_share(top: Callable[[Query], Answer], pages: Iterable[str]) -> float:
    """Return how much of the true top 10 `fast` finds. It is all, if no page has a wrong answer."""
    return fmean([share for page in pages if (share := share_found(top, page)) is not None] or [1])
