"""Whether arrays from a file are an undirected `Csr` as they stand.

Looking up each arc's way back would miss the cache every time. Instead, each pair of nodes has a
hash, which its upward arc adds and its downward arc takes away. The hash has a new random key at
each call, so a graph that is not symmetric has about one chance in 2^64 of summing to zero.
"""

import secrets

import numpy as np
from numba import int64, uint64

from nearflow.graph.kernel import in_parallel, kernel
from nearflow.graph.static.csr import Csr, row_shares


def is_undirected(csr: Csr) -> bool:
    key = np.uint64(secrets.randbits(64))
    sums = in_parallel(lambda rows: _balance(csr, *rows, key), row_shares(csr.offsets))
    return all(is_tidy for is_tidy, _ in sums) and sum(int(each) for _, each in sums) % 2**64 == 0


@kernel
def _balance(csr: Csr, low: int, high: int, key: uint64) -> tuple[bool, uint64]:
    """Say whether these rows are sorted, distinct and free of loops, and sum their hashes."""
    is_tidy, total = True, uint64(0)
    for tail in range(low, high):
        previous = -1
        for arc in range(uint64(csr.offsets[tail]), uint64(csr.offsets[tail + 1])):
            head = int64(csr.neighbours[arc])
            is_tidy &= (head > previous) & (head != tail)
            bits = (uint64(min(tail, head)) << uint64(32) | uint64(max(tail, head))) ^ key
            bits = (bits ^ bits >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ bits >> uint64(27)) * uint64(0x94D049BB133111EB)
            bits ^= bits >> uint64(31)
            total += bits if tail < head else uint64(0) - bits
            previous = head
    return is_tidy, total
