"""Watts-Strogatz graphs, any range of nodes by itself.

Node v owns K edges, at first to v + 1 … v + K around the ring, and rewires each with
probability P. It may rewire only to an even distance ahead or an odd distance behind, past K and
short of half the ring, so no two nodes can choose the same edge (Kamino and Emoto, 2020).

Every random number is a hash of the seed and the edge's number, v·K + slot. So the graph does not
depend on how the nodes are shared out, and the draws have no state that would keep them from
running in vector registers. Decimal digits are made in the same way, eight to a word.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy import uint64

from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Bytes, Nodes
from nearflow.schemas.jobs import SmallWorld

BLOCK_EDGES = 1 << 16  # A block's numbers and text stay in a core's own cache.
LONGEST_LINE = 22

_GOLDEN = uint64(0x9E3779B97F4A7C15)
_EIGHT_DIGITS = np.uint32(10**8)


class Ring(NamedTuple):
    nodes: int
    k: int
    p: float
    choices: int  # how many nodes each node may rewire to
    coin_key: uint64
    pick_key: uint64


def ring_of(params: SmallWorld) -> Ring:
    coin_key, pick_key = np.random.SeedSequence(params.seed).generate_state(2, uint64)
    choices = (params.nodes - 1) // 2 - params.k
    return Ring(params.nodes, params.k, float(params.p), choices, coin_key, pick_key)


def blocks(ring: Ring, first: int, last: int) -> range:
    """The first node of each block; the range's step is the number of nodes in a block."""
    return range(first, last, max(1, BLOCK_EDGES // ring.k))


def targets(ring: Ring, first: int, last: int) -> Nodes:
    """The far ends of the edges of nodes `first` to `last` - 1: K for each node in turn."""
    ends = np.empty((last - first) * ring.k, np.uint32)
    _draw(ring, first, ends)
    _place(ring, first, ends)
    return ends


def text_buffer(ring: Ring) -> Bytes:
    """Room for one block's lines, and for the last word to overhang."""
    return np.empty(max(BLOCK_EDGES, ring.k) * LONGEST_LINE + 8, np.uint8)


def lines(first: int, k: int, ends: Nodes, text: Bytes) -> Bytes:
    """Write a `u v` line for each edge of one block into `text`, and return the part used."""
    if len(text) < len(ends) * LONGEST_LINE + 8:
        raise ValueError("the text buffer is too small for this block")
    sources = np.arange(first, first + len(ends) // k, dtype=np.uint32)
    return text[: _write_lines(sources, ends, k, text)]


@kernel
def _uniform(key: uint64, counter: uint64) -> float:
    """The `counter`th number of a SplitMix64 stream, in [0, 1)."""
    bits = key + counter * _GOLDEN
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> uint64(31))) >> uint64(11)) * 2.0**-53


@kernel
def _pick(ring: Ring, edge: uint64, attempt: int) -> int:
    key = ring.pick_key ^ (uint64(attempt) * uint64(0xD1342543DE82EF95))
    return ring.k + 1 + int(_uniform(key, edge) * ring.choices)


@kernel
def _draw(ring: Ring, first: int, spans: Nodes) -> None:
    """Give each edge its new distance around the ring, or 0 if it stays."""
    first_edge = uint64(first) * uint64(ring.k)
    for index in range(len(spans)):
        edge = first_edge + uint64(index)
        span = _pick(ring, edge, 0)
        spans[index] = span if _uniform(ring.coin_key, edge) < ring.p else 0


@kernel
def _place(ring: Ring, first: int, ends: Nodes) -> None:
    """Turn drawn distances into nodes, drawing again where a node drew one twice.

    In a graph so dense that a node runs out of choices, its remaining edges stay.
    """
    size = 1024
    while size < 4 * ring.k:
        size *= 2
    taken = np.zeros(size, uint64)  # (node + 1, span): entries of earlier nodes count as empty
    mask = uint64(size - 1)
    index = uint64(0)
    for node in range(first, first + len(ends) // ring.k):
        owner, free = uint64(node + 1), ring.choices
        for slot in range(ring.k):
            drawn = ends[index] if free else 0
            free -= drawn != 0
            span, attempt = max(drawn, slot + 1), 0
            cell = (uint64(span) * _GOLDEN >> uint64(32)) & mask
            while taken[cell] >> uint64(32) == owner:
                if np.uint32(taken[cell]) == span:
                    attempt += 1
                    span = _pick(ring, uint64(first) * uint64(ring.k) + index, attempt)
                    cell = (uint64(span) * _GOLDEN >> uint64(32)) & mask
                else:
                    cell = (cell + uint64(1)) & mask
            taken[cell] = owner << uint64(32) | uint64(span)
            behind = (span > ring.k) & span  # 1 if rewired to an odd distance
            end = node + span + behind * (ring.nodes - 2 * span)
            ends[index] = min(uint64(end), uint64(end - ring.nodes))  # modulo N, with no branch
            index += uint64(1)


@kernel
def _spell(numbers: Nodes) -> tuple[Any, Bytes]:
    """Each number's last eight digits as the bytes of a word, and how many of them to print."""
    words, widths = np.empty(len(numbers), uint64), np.empty(len(numbers), np.uint8)
    for index in range(len(numbers)):
        number = numbers[index]
        low = uint64(number % _EIGHT_DIGITS)
        # Halve three times, dividing every lane of the word at once by multiplying.
        high = low * uint64(109_951_163) >> uint64(40)
        fours = high | (low - high * uint64(10_000)) << uint64(32)
        high = (fours * uint64(10_486) >> uint64(20)) & uint64(0x0000007F_0000007F)
        twos = high | (fours - high * uint64(100)) << uint64(16)
        high = (twos * uint64(103) >> uint64(10)) & uint64(0x000F_000F_000F_000F)
        ones = high | (twos - high * uint64(10)) << uint64(8)
        width = 1
        for power in (10, 100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000):
            width += number >= power
        words[index] = (ones | uint64(0x30303030_30303030)) >> uint64(64 - 8 * width)
        widths[index] = width
    return words, widths


@intrinsic  # type: ignore[untyped-decorator]
def _store_word(_: Any, text: Any, at: Any, word: Any) -> Any:
    """Put a word's eight bytes, lowest first, at any position of a byte array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(text)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), args[2].type.as_pointer())
        builder.store(args[2] if np.little_endian else builder.bswap(args[2]), address, align=1)

    return types.void(text, types.uint64, types.uint64), emit


@kernel
def _head(number: np.uint32) -> tuple[uint64, uint64]:
    """The one or two digits before a large number's last eight, and how many they are."""
    tens, ones = divmod(uint64(number // _EIGHT_DIGITS), uint64(10))
    if tens:
        return tens | ones << uint64(8) | uint64(0x3030), uint64(2)
    return ones | uint64(0x30), uint64(1)


@kernel
def _write_lines(sources: Nodes, ends: Nodes, k: int, text: Bytes) -> int:
    source_words, source_widths = _spell(sources)
    end_words, end_widths = _spell(ends)
    at = edge = uint64(0)
    for row in range(len(sources)):
        source = sources[row], source_words[row], source_widths[row], ord(" ")
        for _ in range(k):
            end = ends[edge], end_words[edge], end_widths[edge], ord("\n")
            for number, word, width, separator in (source, end):
                if number >= _EIGHT_DIGITS:
                    head, digits = _head(number)
                    _store_word(text, at, head)
                    at += digits
                _store_word(text, at, word)
                text[at + width] = separator
                at += width + uint64(1)
            edge += uint64(1)
    return int(at)
