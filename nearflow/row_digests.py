"""Digests of rows, which are the same whatever the format, the compression and the batches.

Each column is hashed apart, so that it makes no difference where a batch ends. Times count to
the millisecond, because formats round the rest in different ways.
"""

from collections.abc import Iterable
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearflow.schemas.batch import EdgeBatch, utf8

DIGITS = 32

_COLUMNS = 10


class Prefix(NamedTuple):
    """The first rows of a log. The `last` is kept apart, since its line may have been cut off."""

    body: str
    last: EdgeBatch


class _Digest:
    def __init__(self) -> None:
        self._hashes = [sha256() for _ in range(_COLUMNS)]

    def update(self, rows: EdgeBatch) -> None:
        for hash, column in zip(self._hashes, _columns(rows), strict=True):
            hash.update(np.ascontiguousarray(column, column.dtype.newbyteorder("<")).data)

    def __str__(self) -> str:
        return sha256(b"".join(hash.digest() for hash in self._hashes)).hexdigest()[:DIGITS]


def digest_of(*batches: EdgeBatch) -> str:
    digest = _Digest()
    for batch in batches:
        digest.update(batch)
    return str(digest)


def prefixes(batches: Iterable[EdgeBatch], lengths: Iterable[int]) -> dict[int, Prefix]:
    """In one pass, return the prefix of each of these lengths that the rows reach."""
    digest, found, before = _Digest(), {}, 0
    lengths = sorted(lengths)
    for batch in batches:
        done = 0
        for length in lengths:
            if 0 <= (last := length - 1 - before) < len(batch):
                digest.update(batch[done:last])
                found[length], done = Prefix(str(digest), batch[last : last + 1]), last
        digest.update(batch[done:])
        before += len(batch)
    return found


def _columns(rows: EdgeBatch) -> list[NDArray[Any]]:
    """Adding 0 turns -0.0 into 0.0."""
    milliseconds = np.where(np.isnan(rows.times), np.inf, np.round(rows.times, 3) + 0)
    columns: list[NDArray[Any]] = [rows.weights + 0, milliseconds]
    for strings in (rows.users, rows.items, rows.user_tags, rows.item_tags):
        if strings is None:
            columns += [np.zeros(len(rows), np.uint32), np.zeros(0, np.uint8)]
        else:
            offsets, text = utf8(strings)
            columns += [np.diff(offsets).astype(np.uint32), text]
    return columns
