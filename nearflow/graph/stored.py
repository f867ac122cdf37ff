"""Arrays on their way into or out of a snapshot, which are never in memory a second time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from nearflow.schemas.arrays import Array, Nodes

PIECE = 2**18  # entries


class LazyArray:
    """An array that is read a piece at a time, as often as anyone likes and on any thread."""

    def __init__(
        self, dtype: np.dtype[Any], size: int, pieces: Callable[[], Iterator[NDArray[Any]]]
    ) -> None:
        self.dtype, self.size, self.pieces = dtype, size, pieces

    @classmethod
    def of(cls, array: NDArray[Any]) -> Self:
        """The array must not change any more."""
        starts = range(0, len(array), PIECE)
        return cls(array.dtype, len(array), lambda: (array[at : at + PIECE] for at in starts))

    def copy_to(self, target: NDArray[Any]) -> None:
        """Fill the start of `target`, in its own dtype."""
        at = 0
        for piece in self.pieces():
            target[at : at + len(piece)] = piece
            at += len(piece)

    def whole(self) -> NDArray[Any]:
        self.copy_to(array := np.empty(self.size, self.dtype))
        return array


class Spare:
    """Memory for copies, written once beforehand, since a fresh page costs more than its copy."""

    def __init__(self, size: int = 0) -> None:
        self._left = np.ones(size // 8, np.int64)

    def copy(self, array: Array) -> Array:
        """Past its size, it makes an ordinary copy."""
        if not 0 < (words := -(-array.nbytes // 8)) <= len(self._left):
            return array.copy()
        taken, self._left = self._left[:words], self._left[words:]
        twin = taken.view(array.dtype)[: len(array)]
        twin[:] = array
        return cast(Array, twin)


NO_SPARE = Spare()


@dataclass(eq=False)
class Pin:
    """While a lazy array holds this, its source leaves alone the places below `end`."""

    end: int


def runs_of(sizes: NDArray[np.integer[Any]]) -> Iterator[Nodes]:
    """Yield the nodes whose size is not 0, in runs whose sizes add up to about a piece."""
    for first in range(0, len(sizes), PIECE):
        nodes = (first + np.flatnonzero(sizes[first : first + PIECE])).astype(np.uint32)
        ends = np.cumsum(sizes[nodes], dtype=np.int64)
        yield from np.split(nodes, np.flatnonzero(np.diff(ends // PIECE)) + 1)
