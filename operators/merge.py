"""Merge the records that are in hand from several partitions, by event time.

Partitions run ahead of each other, and a window would drop the rows of one that is read late. So
a record waits while a partition with a backlog may still hold an earlier one. A partition that
has been read to its end holds nothing back. The order within each partition never changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nearflow.schemas.arrays import Floats, Ints

NEIGHBOURS = 11  # Five wrong times in a row do not move a median of this many.


class Queue(NamedTuple):
    """One partition's records that have been fetched and not yet merged."""

    times: Floats  # from `steadied`
    due: int  # how many of them have waited long enough for others that may be on their way
    has_backlog: bool


def steadied(times: Floats, arrivals: Floats) -> Floats:
    """Return times to merge by, such that a wrong one does not hold up those behind it."""
    if not len(times):
        return times
    padded = np.pad(np.fmin(times, arrivals), NEIGHBOURS // 2, mode="edge")
    return np.sort(sliding_window_view(padded, NEIGHBOURS))[:, NEIGHBOURS // 2]


def merge_order(queues: Sequence[Queue]) -> Ints:
    """Return, for each record that can go now, the queue from whose front it is to be taken."""
    keys = [np.maximum.accumulate(queue.times) for queue in queues]
    # A record that is due takes all earlier ones with it, so that none waits for ever.
    horizon = max(
        (key[q.due - 1] for key, q in zip(keys, queues, strict=True) if q.due), default=-np.inf
    )
    for key, queue in zip(keys, queues, strict=True):
        if queue.has_backlog:
            horizon = min(horizon, key[-1] if len(key) else -np.inf)
    going = [key[: np.searchsorted(key, horizon, side="right")] for key in keys]
    owners = np.repeat(np.arange(len(queues)), [len(key) for key in going])
    return owners[np.argsort(np.concatenate(going), kind="stable")]
