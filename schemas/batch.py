"""Edges in columns: the form in which they travel from a reader or a request to Split."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from nearflow.schemas.arrays import Bytes, Floats, Ints
from nearflow.schemas.limits import MAX_ID_BYTES, MAX_WEIGHT, MIN_WEIGHT


@dataclass(frozen=True, slots=True)
class EdgeBatch:
    """Row r adds `weights[r]` to the edge between `users[r]` and `items[r]`.

    Rows apply in order. Ids are Arrow strings without nulls; `times` are Unix seconds,
    NaN where a row has none.
    """

    users: pa.StringArray
    items: pa.StringArray
    weights: Floats
    times: Floats

    @classmethod
    def of(
        cls,
        users: Sequence[str] | pa.StringArray,
        items: Sequence[str] | pa.StringArray,
        weights: Sequence[float] | Floats | None = None,
        times: Sequence[float] | Floats | None = None,
    ) -> Self:
        """Build a batch from any columns. Weights default to 1 and times to none."""
        rows = len(users)
        return cls(
            pa.array(users, pa.string()),
            pa.array(items, pa.string()),
            np.ones(rows) if weights is None else np.array(weights, np.float64),
            np.full(rows, np.nan) if times is None else np.array(times, np.float64),
        )

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        if len(batches) == 1:
            return batches[0]
        return cls(
            pa.concat_arrays([batch.users for batch in batches]),
            pa.concat_arrays([batch.items for batch in batches]),
            np.concatenate([batch.weights for batch in batches]),
            np.concatenate([batch.times for batch in batches]),
        )

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: slice | Ints) -> Self:
        if isinstance(rows, slice):
            users, items = self.users[rows], self.items[rows]
        else:
            users, items = self.users.take(rows), self.items.take(rows)
        return type(self)(users, items, self.weights[rows], self.times[rows])

    def stamped(self, now: Floats | float) -> Self:
        """Return the batch with `now` as the time of each row that has none."""
        times = np.where(np.isnan(self.times), now, self.times)
        return type(self)(self.users, self.items, self.weights, times)

    def faults(self) -> Iterator[tuple[int, str]]:
        """Yield (row, reason) for each row that may not enter the graph, in row order."""
        user_bytes, item_bytes = (np.diff(utf8(ids)[0]) for ids in (self.users, self.items))
        size = np.abs(self.weights)
        good = (size == 0) | ((size >= MIN_WEIGHT) & (size <= MAX_WEIGHT))
        good &= ~np.isinf(self.times)
        for length in (user_bytes, item_bytes):
            good &= (length > 0) & (length <= MAX_ID_BYTES)
        for row in np.flatnonzero(~good).tolist():
            reason = (
                _id_fault("user", user_bytes[row])
                or _id_fault("item", item_bytes[row])
                or _weight_fault(self.weights[row])
            )
            yield row, reason or "time is not finite"


def utf8(strings: pa.StringArray) -> tuple[Ints, Bytes]:
    """Return (offsets, text), where string r is `text[offsets[r]:offsets[r + 1]]`.

    The text is a read-only view.
    """
    if not len(strings):
        return np.zeros(1, np.int64), np.frombuffer(b"", np.uint8)
    _, offset_buffer, text_buffer = strings.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(strings) + 1, 4 * strings.offset)
    text = np.frombuffer(text_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    text.flags.writeable = False
    return np.subtract(offsets, offsets[0], dtype=np.int64), text


def _id_fault(side: str, size: int) -> str | None:
    if size > MAX_ID_BYTES:
        return f"{side} has {size:,} bytes; the limit is {MAX_ID_BYTES:,}"
    return None if size else f"{side} is empty"


def _weight_fault(weight: float) -> str | None:
    if not np.isfinite(weight):
        return f"weight is {weight}, not a finite number"
    if weight and not MIN_WEIGHT <= abs(weight) <= MAX_WEIGHT:
        return f"weight is {weight:g}; its size must be from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}"
    return None
