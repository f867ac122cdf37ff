"""Sort edges by time, on disk if need be: a stable merge sort in flat memory.

Sorted runs go to temporary files that have no name, so even a killed process leaves none behind.
The order depends on the rows alone, never on how they were batched, so a replay can resume.
"""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO

import numpy as np
import pyarrow as pa

from nearflow.formats.files.content import scratch_space
from nearflow.schemas.arrays import Floats
from nearflow.schemas.batch import EdgeBatch

RUN_BYTES = 32 * 2**20
FAN_IN = 32
"""Runs merged at once, each through a block of RUN_BYTES / FAN_IN."""

_SCHEMA = pa.schema(
    dict.fromkeys(("users", "items"), pa.string())
    | dict.fromkeys(("weights", "times", "key"), pa.float64())
    | dict.fromkeys(("user_tags", "item_tags"), pa.string())
)


@dataclass(slots=True)
class Chronology:
    """Whether a log is in time order, as far as one pass over it has shown."""

    rows: int = 0
    latest: float = -np.inf
    in_order: bool = True
    subtracts: bool = False
    """A weight is negative, so another order may give another graph."""

    def follow(self, batch: EdgeBatch) -> None:
        self.rows += len(batch)
        times = np.append(self.latest, batch.times[~np.isnan(batch.times)])
        self.latest = float(times[-1])
        self.in_order &= bool((times[1:] >= times[:-1]).all())
        self.subtracts |= bool((batch.weights < 0).any())


def by_time(batches: Iterable[EdgeBatch]) -> Iterator[EdgeBatch]:
    """Yield the rows by time. Ties keep their order; a row with no time follows the row before."""
    with ExitStack() as files:
        runs: list[Iterator[pa.Table]] = []
        for number, (run, is_last) in enumerate(_runs(batches), 1):
            runs.append(_blocks(run) if is_last else _spill([run], files))
            while not is_last and number % FAN_IN == 0:  # Like the carry of a counter.
                runs[-FAN_IN:] = [_spill(_merge(runs[-FAN_IN:]), files)]
                number //= FAN_IN
        for rows in _merge(runs):
            yield from map(EdgeBatch.from_arrow, rows.combine_chunks().to_batches())


def _runs(batches: Iterable[EdgeBatch]) -> Iterator[tuple[pa.Table, bool]]:
    held, size, key = [_SCHEMA.empty_table()], 0, -np.inf
    for batch in filter(len, batches):
        if size >= RUN_BYTES:
            yield _sorted(held), False
            held, size = [], 0
        keys = _filled(batch.times, key)
        untagged = dict.fromkeys(("user_tags", "item_tags"), pa.repeat("", len(batch)))
        held.append(pa.table(untagged | batch.columns() | {"key": keys}, schema=_SCHEMA))
        size, key = size + held[-1].nbytes, keys[-1]
    yield _sorted(held), True


def _filled(times: Floats, before: float) -> Floats:
    """Give each row that has no time that of the row before it."""
    times = np.append(before, times)
    known = np.where(np.isnan(times), 0, np.arange(len(times)))
    return times[np.maximum.accumulate(known)][1:]


def _sorted(tables: Sequence[pa.Table]) -> pa.Table:
    rows = pa.concat_tables(tables)
    return rows.take(np.argsort(rows["key"].to_numpy(), kind="stable"))


def _blocks(rows: pa.Table) -> Iterator[pa.Table]:
    step = max(1, len(rows) * RUN_BYTES // FAN_IN // max(rows.nbytes, 1))
    return (rows.slice(start, step) for start in range(0, len(rows), step))


def _spill(tables: Iterable[pa.Table], files: ExitStack) -> Iterator[pa.Table]:
    with scratch_space():
        file = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 - `files` closes it.
        with pa.ipc.new_stream(file, _SCHEMA) as writer:
            for rows in tables:
                for block in _blocks(rows):
                    writer.write_table(block)
        file.seek(0)
    return _read_back(file)


def _read_back(file: IO[bytes]) -> Iterator[pa.Table]:
    with file, scratch_space():
        for block in pa.ipc.open_stream(file):
            yield pa.Table.from_batches([block])


def _merge(runs: Sequence[Iterator[pa.Table]]) -> Iterator[pa.Table]:
    """Each step takes the block that ends first, and all that goes before its last row."""
    heads = {number: head for number, run in enumerate(runs) if (head := next(run, None))}
    while heads:
        bound, first = min((head["key"][-1].as_py(), number) for number, head in heads.items())
        taken = []
        for number, head in list(heads.items()):
            keys = head["key"].to_numpy()
            end = int(np.searchsorted(keys, bound, "right" if number <= first else "left"))
            taken.append(head.slice(0, end))
            if rest := head.slice(end) or next(runs[number], None):
                heads[number] = rest
            else:
                del heads[number]
        yield _sorted(taken)
