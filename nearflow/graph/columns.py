"""Growing and sorting the parallel arrays that stand in for objects."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Flags, Ints, Nodes

Scalar = TypeVar("Scalar", bound=np.generic)

DIGIT_BITS = 11  # The counts and the ends of this many runs stay in the nearest cache.


def grown(column: NDArray[Scalar], size: int, fill: int = 0) -> NDArray[Scalar]:
    """Return `column` if it has `size` places, else a longer copy. Amortised O(1) a place."""
    if size <= len(column):
        return column
    longer = np.zeros(max(size, len(column) * 3 // 2), column.dtype)
    longer[: len(column)] = column
    if fill:
        longer[len(column) :] = fill
    return longer


def sort_order(*keys: NDArray[np.integer[Any]]) -> Ints:
    """Return the stable order by non-negative keys, the first key foremost.

    Where the keys and the row number fit in 64 bits they are sorted as one word, by radix.
    """
    rows = len(keys[0])
    row_bits = rows.bit_length()
    widths = [int(key.max(initial=0)).bit_length() for key in keys]
    if sum(widths) + row_bits > 63:
        return np.lexsort(keys[::-1])
    words = np.arange(rows, dtype=np.int64)
    shift = row_bits
    for key, width in zip(reversed(keys), reversed(widths), strict=True):
        words |= key.astype(np.int64) << shift
        shift += width
    return _radix_sorted(words, row_bits, shift) & ((1 << row_bits) - 1)


def distinct_pairs(major: NDArray[Any], minor: NDArray[Any]) -> tuple[Ints, Flags]:
    """Return the stable order of some pairs, and which places in it begin a run of equal ones."""
    order = sort_order(major, minor)
    first = np.ones(len(order), np.bool_)
    first[1:] = (np.diff(major[order]) != 0) | (np.diff(minor[order]) != 0)
    return order, first


def distinct(nodes: Nodes) -> Nodes:
    """`np.unique`, by radix."""
    nodes = nodes[node_order(nodes)]
    return np.append(nodes[:1], nodes[1:][nodes[1:] != nodes[:-1]])


@kernel
def node_order(nodes: Nodes) -> Ints:
    """Return the stable order of some nodes. Unlike `sort_order`, kernels can call it."""
    words, highest = np.empty(len(nodes), np.int64), 0
    for row, node in enumerate(nodes):
        words[row], highest = np.int64(node) << 31 | row, max(highest, node)
    return _radix_sorted(words, 31, 32 + int(np.log2(highest + 1))) & (2**31 - 1)


@kernel
def _radix_sorted(words: Ints, low: int, high: int) -> Ints:
    """Sort stably by the bits from `low` up to `high`, using `words` as scratch.

    NumPy's own sort rests on an AVX-512 store that some CPUs run ten times slower than this.
    """
    passes = -((low - high) // DIGIT_BITS)
    bits = -((low - high) // max(passes, 1))
    mask, spare = (1 << bits) - 1, np.empty_like(words)
    for shift in range(low, high, max(bits, 1)):
        places = np.zeros(mask + 1, np.uint64)
        for word in words:
            places[np.uint64((word >> shift) & mask)] += np.uint64(1)
        total = np.uint64(0)
        for value in range(mask + 1):
            places[value], total = total, total + places[value]
        for word in words:
            digit = np.uint64((word >> shift) & mask)
            spare[places[digit]] = word
            places[digit] += np.uint64(1)
        words, spare = spare, words
    return words
