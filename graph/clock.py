"""Event time: what "now" is, for a stream whose rows may be late or wrongly dated.

Now is the latest time seen, with one exception. A row dated more than `leap` ahead is
*suspect*: it enters the graph, as if it were fresh, but does not move the clock. Only a run of
suspect rows with no ordinary row between them shows that the stream itself has leapt.
"""

from typing import NamedTuple

import numpy as np

from ..schemas.arrays import Floats
from .kernel import kernel

# The run must be one in so many of all the rows seen, within these bounds.
ROWS_PER_WITNESS = 1000
FEWEST_WITNESSES = 2
MOST_WITNESSES = 100


class Reading(NamedTuple):
    now: float
    counted: Floats  # by row: its time, or for a suspect row what was now when it came
    suspects: int  # how many rows at the end are a run that is not yet decided


def read(times: Floats, now: float, leap: float, rows_before: int) -> Reading:
    counted = times.copy()
    now, suspects = _read(times, counted, float(now), float(leap), rows_before)
    return Reading(now, counted, suspects)


@kernel
def _read(
    times: Floats, counted: Floats, now: float, leap: float, rows_before: int
) -> tuple[float, int]:
    first = row = 0  # The open run is from `first` up to `row`.
    while row < len(times):
        if times[row] <= now + leap:
            now, counted[row] = max(now, times[row]), times[row]
            first = row = row + 1
            continue
        counted[row] = now
        row += 1
        witnesses = (rows_before + row) // ROWS_PER_WITNESS
        if row - first >= min(max(witnesses, FEWEST_WITNESSES), MOST_WITNESSES):
            now = np.inf
            for at in range(first, row):
                now = min(now, times[at])
            row = first  # Judge the run again, from its earliest time.
    return now, row - first
