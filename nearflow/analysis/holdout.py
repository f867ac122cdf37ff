"""Part a log into edges to answer from and edges to be predicted."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from nearflow.graph.names import Names
from nearflow.schemas.arrays import Flags
from nearflow.schemas.batch import EdgeBatch

Log = Sequence[EdgeBatch]


class Holdout(NamedTuple):
    training: Log
    test: Log
    method: str  # in words


def hold_out(log: Log, share: float, seed: int) -> Holdout:
    """Hold out the latest rows or, if the times do not tell rows apart, random pairs."""
    cutoff = _cutoff(log, share)
    if cutoff is None:
        held = _random_pairs(log, share, seed)
        method = f"a random {100 * share:g}% of the pairs, with seed {seed}"
    else:
        held = [batch.times > cutoff for batch in log]
        rows = sum(map(np.count_nonzero, held)) / sum(map(len, log))
        method = f"the latest {rows:.0%} of the rows, after {spell_time(cutoff)}"
    training = [batch[np.flatnonzero(~rows)] for batch, rows in zip(log, held, strict=True)]
    test = [batch[np.flatnonzero(rows)] for batch, rows in zip(log, held, strict=True)]
    return Holdout(training, test, method)


def spell_time(seconds: float) -> str:
    """Write a time in ISO 8601, or as a number if no calendar reaches it."""
    try:
        return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
    except (OverflowError, ValueError, OSError):
        return repr(seconds)


def _cutoff(log: Log, share: float) -> float | None:
    """Return the last time that is kept. Rows of one time, such as a basket, stay together."""
    times = np.concatenate([np.zeros(0), *(batch.times for batch in log)])
    known = times[~np.isnan(times)]
    if 2 * len(known) <= len(times) or known.min() == known.max():
        return None
    cutoff = float(np.quantile(known, 1 - share, method="inverted_cdf"))
    return min(cutoff, float(known[known < known.max()].max()))


def _random_pairs(log: Log, share: float, seed: int) -> list[Flags]:
    """All the rows of a pair go the same way, or the training edges would give the test away."""
    users, items = Names(), Names()
    pairs = [users.intern(b.users).astype(np.int64) << 32 | items.intern(b.items) for b in log]
    distinct, which = np.unique(
        np.concatenate([np.zeros(0, np.int64), *pairs]), return_inverse=True
    )
    is_held = np.random.default_rng(seed).permutation(len(distinct)) < round(share * len(distinct))
    return np.split(is_held[which], np.cumsum([len(batch) for batch in log])[:-1])[: len(log)]
