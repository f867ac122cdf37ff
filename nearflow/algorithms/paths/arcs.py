"""A graph's arcs as the search reads them: all in memory, or from a file through a shelf.

A *line* is a run of LINE_ARCS arcs. A shelf holds as many lines as its budget allows, and a new
one takes the place of the oldest. Lines are far shorter than pages, because the frontier on a grid
or a road map crosses nearly every page of the file at once, but needs little of each.
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from nearflow.algorithms.paths.instructions import read_into
from nearflow.graph.kernel import inlined
from nearflow.graph.static.csr import ArcFile
from nearflow.schemas.arrays import Array, Ints, Lengths, Nodes

LINE_ARCS = 128
RUN_LINES = 32  # the most that one read brings, and the least that a shelf holds
RUN_ARCS = RUN_LINES * LINE_ARCS

_HINTS_PER_SLOT = 8
_DESCRIPTOR, _HEADS_AT, _LENGTHS_AT, _NEXT_SLOT = range(4)  # the cells of `Arcs.state`


class Arcs(NamedTuple):
    """With a shelf, `heads` and `lengths` are its slots, and only one thread may use it."""

    offsets: Ints
    heads: Nodes
    lengths: Lengths  # empty if each arc is 1
    lines: Ints  # by slot: the line that it holds; empty if there is no shelf
    hints: Nodes  # by a line's hash: the slot that it was last put in
    state: Ints


def in_memory(offsets: Ints, heads: Nodes, lengths: Lengths) -> Arcs:
    no_shelf = np.empty(0, np.int64), np.empty(0, np.uint32), np.empty(0, np.int64)
    return Arcs(_read_only(offsets), _read_only(heads), _read_only(lengths), *no_shelf)


def shelved(arcs: Arcs, file: ArcFile, budget: int) -> Arcs:
    """Read the same arcs from their file, keeping about `budget` bytes of them."""
    width = arcs.lengths.itemsize if len(arcs.lengths) else 0
    slots = max(budget // (LINE_ARCS * (4 + width) + 8 + 4 * _HINTS_PER_SLOT), RUN_LINES)
    return Arcs(
        arcs.offsets,
        _read_only(np.empty(slots * LINE_ARCS, np.uint32)),
        _read_only(np.empty_like(arcs.lengths, shape=slots * LINE_ARCS * bool(width))),
        np.full(slots, -1, np.int64),
        np.zeros(slots * _HINTS_PER_SLOT, np.uint32),
        np.array([file.descriptor, file.heads_at, file.lengths_at, 0], np.int64),
    )


def _read_only(array: Array) -> Array:
    """Mapped arrays are read-only, and Numba would compile again for the writable kind."""
    view = array.view()
    view.flags.writeable = False
    return view


@inlined
def lacks(arcs: Arcs, arc: int) -> bool:
    return len(arcs.lines) > 0 and not _holds(arcs, _line_of(arc))


@inlined
def locate(arcs: Arcs, arc: int, stop: int) -> tuple[int, int]:
    """Return the place of an arc that is not lacking, and how many before `stop` are there too."""
    if not len(arcs.lines):
        return arc, stop - arc
    slot, within = int64(arcs.hints[_hash(arcs, _line_of(arc))]), arc & (LINE_ARCS - 1)
    return slot * LINE_ARCS + within, min(stop - arc, LINE_ARCS - within)


@inlined
def fetch(arcs: Arcs, arc: int, stop: int) -> None:
    """Shelve the arcs from `arc` to `stop`, or as many as a run holds."""
    line = _line_of(arc)
    _read(arcs, line, min(_line_of(stop - 1) + 1, line + RUN_LINES), line)


@inlined
def fetch_on_the_way(arcs: Arcs, arc: int, stop: int) -> None:
    """The same, but a line beside one on the shelf brings its whole run, as a chain needs."""
    line = _line_of(arc)
    if _holds(arcs, line - 1) or _holds(arcs, line + 1):
        first = line // RUN_LINES * RUN_LINES
        _read(arcs, first, first + RUN_LINES, line)
    else:
        fetch(arcs, arc, stop)


@inlined
def _line_of(arc: int) -> int:
    return int(int64(uint64(arc) // uint64(LINE_ARCS)))


@inlined
def _hash(arcs: Arcs, line: int) -> uint64:
    mixed = uint64(line) * uint64(0x9E3779B97F4A7C15) >> uint64(32)
    return mixed * uint64(len(arcs.hints)) >> uint64(32)


@inlined
def _holds(arcs: Arcs, line: int) -> bool:
    return bool(arcs.lines[arcs.hints[_hash(arcs, line)]] == line)


@inlined
def _read(arcs: Arcs, first: int, last: int, wanted: int) -> None:
    state, arc = arcs.state, first * LINE_ARCS
    slot = state[_NEXT_SLOT] if state[_NEXT_SLOT] + last - first <= len(arcs.lines) else 0
    count, place = min(last * LINE_ARCS, arcs.offsets[-1]) - arc, slot * LINE_ARCS
    is_whole = read_into(arcs.heads, place, count, state[_DESCRIPTOR], state[_HEADS_AT], arc)
    if len(arcs.lengths):
        is_whole &= read_into(
            arcs.lengths, place, count, state[_DESCRIPTOR], state[_LENGTHS_AT], arc
        )
    if not is_whole:
        raise EOFError
    for line in range(first, last):
        arcs.lines[slot + line - first] = line
        arcs.hints[_hash(arcs, line)] = slot + line - first
    arcs.hints[_hash(arcs, wanted)] = slot + wanted - first  # Another may have the same hash.
    state[_NEXT_SLOT] = slot + last - first
