"""The ids of one side: a two-way map between strings and small, reusable node numbers.

A chained hash table over one arena of UTF-8 text. A name costs its bytes plus about 26, and
a whole column is looked up without making a Python string. Numbers depend only on the order
of calls, so two tables that are fed alike agree. One writer, or any number of readers.
"""

import secrets
from copy import copy
from typing import NamedTuple, Self, TypeAlias
from weakref import WeakSet

import numpy as np
import pyarrow as pa
from msgspec import Struct
from numpy.typing import NDArray

from nearflow.graph.columns import grown
from nearflow.graph.instructions import prefetch, word_at
from nearflow.graph.kernel import brief_kernel, inlined, kernel
from nearflow.graph.stored import NO_SPARE, LazyArray, Spare, runs_of
from nearflow.schemas.arrays import Bytes, Ints, Nodes
from nearflow.schemas.batch import utf8

NO_NODE = -1
NAME_BYTES = 26  # besides its text, with a mean share of the buckets
UNSIGNED = 0
AHEAD = 12  # rows between asking for a cache line and reading it

Signatures: TypeAlias = NDArray[np.uint64]


class NameTable(NamedTuple):
    text: Bytes
    start: Ints  # by node: where its name begins in `text`
    size: NDArray[np.int32]  # by node: its name's bytes, 0 if the number is free
    next: NDArray[np.int32]  # by node: the next in its bucket, or in the free list
    head: NDArray[np.int32]  # by bucket: its first node
    salt: int  # random, so that no input can be prepared to fill one bucket


class NamesState(Struct, frozen=True):
    """What is stored of a table. Its buckets are made anew, under another salt."""

    text: LazyArray  # the names, in order of node
    size: NDArray[np.int32]
    free: Nodes  # in the order in which they will be given out


class Names:
    def __init__(self) -> None:
        self.bound = 0
        """Every node number is below this."""
        self._count = 0
        self._free = NO_NODE
        self._text_end = 0
        self.text_bytes = 0
        """Those of the names that it holds."""
        self._pinned: WeakSet[Names] = WeakSet()
        self._signatures: Signatures = np.zeros(0, np.uint64)
        none = np.zeros(0, np.int32)
        self._table = NameTable(
            np.zeros(0, np.uint8),
            np.zeros(0, np.int64),
            none,
            none,
            np.full(1, NO_NODE, np.int32),
            secrets.randbits(63),
        )

    def __len__(self) -> int:
        return self._count

    @property
    def table(self) -> NameTable:
        """For kernels that scan the names. Valid until the next change."""
        return self._table

    def nbytes(self) -> int:
        return self.text_bytes + NAME_BYTES * len(self)

    def signatures(self) -> Signatures:
        """A number for each node, for `words` to fill in. A new name's is UNSIGNED."""
        signatures = self._signatures = grown(self._signatures, self.bound)
        return signatures[: self.bound]

    def pinned(self) -> Self:
        """Return a table in which `of` gives today's names whatever happens later. O(1)."""
        twin = copy(self)
        self._pinned.add(twin)
        return twin

    def capture(self, spare: Spare = NO_SPARE) -> NamesState:
        """O(nodes), since the text is read from a pinned table."""
        twin, size = self.pinned(), spare.copy(self._table.size[: self.bound])
        text = LazyArray(
            np.dtype(np.uint8),
            self.text_bytes,
            lambda: (_gather(twin.table, nodes)[1] for nodes in runs_of(size)),
        )
        free = _free_list(self._table, self._free, self.bound - self._count)
        return NamesState(text, size, free)

    @classmethod
    def restore(cls, state: NamesState) -> Self:
        names, bound = cls(), len(state.size)
        names._reserve(bound * 9 // 8, state.text.size)
        table = names._table
        state.text.copy_to(table.text)
        table.size[:bound] = state.size
        np.cumsum(state.size[:-1], out=table.start[1:bound])
        _rehash(table, bound)
        chain = np.append(state.free.astype(np.int64), NO_NODE)
        names._free, table.next[state.free] = int(chain[0]), chain[1:]
        names.bound, names._count = bound, bound - len(state.free)
        names.text_bytes = names._text_end = state.text.size
        return names

    def find(self, name: str) -> int | None:
        node = _find_one(self._table, np.frombuffer(name.encode(), np.uint8))
        return None if node == NO_NODE else node

    def find_all(self, names: pa.StringArray) -> NDArray[np.int32]:
        """Return the number of each name, or NO_NODE."""
        return _find(self._table, *utf8(names))

    def intern(self, names: pa.StringArray) -> Nodes:
        """Return the number of each non-empty name, giving one to each name that is new."""
        offsets, text = utf8(names)
        nodes = _find(self._table, offsets, text)
        new_sizes = np.diff(offsets)[nodes == NO_NODE]
        self._reserve(len(new_sizes), int(new_sizes.sum()))
        added, self.bound, self._free, text_end = _add(
            self._table, offsets, text, nodes, self.bound, self._free, self._text_end
        )
        self.text_bytes += text_end - self._text_end
        self._text_end = text_end
        self._count += added
        return nodes.view(np.uint32)

    def release(self, nodes: Nodes) -> None:
        """Forget distinct nodes, so that their numbers can be given out again."""
        nodes = nodes[self._table.size[nodes] > 0]
        if len(nodes):
            self._leave_pinned()
        self._signatures[nodes[nodes < len(self._signatures)]] = UNSIGNED
        self.text_bytes -= int(self._table.size[nodes].sum())
        self._free = _release(self._table, nodes, self._free)
        self._count -= len(nodes)

    def of(self, nodes: Nodes) -> pa.LargeStringArray:
        offsets, text = _gather(self._table, nodes)
        return pa.LargeStringArray.from_buffers(
            len(nodes), pa.py_buffer(offsets), pa.py_buffer(text)
        )

    def strings(self, nodes: Nodes) -> list[str]:
        """The same as Python strings, which is quicker for a few."""
        text, starts = self._table.text.data, self._table.start[nodes].tolist()
        spans = zip(starts, self._table.size[nodes].tolist(), strict=True)
        return [str(text[start : start + size], "utf-8") for start, size in spans]

    def _leave_pinned(self) -> None:
        """Stop sharing with pinned tables the columns that a release changes."""
        if self._pinned:
            table, self._pinned = self._table, WeakSet()
            self._table = table._replace(start=table.start.copy(), size=table.size.copy())

    def _reserve(self, names: int, text_bytes: int) -> None:
        table, nodes = self._table, self.bound + names
        if self._text_end + text_bytes > len(table.text):
            table = self._with_new_text(2 * (self.text_bytes + text_bytes))
        if nodes > len(table.start):
            table = table._replace(
                start=grown(table.start, nodes),
                size=grown(table.size, nodes),
                next=grown(table.next, nodes),
            )
        if 3 * nodes > 2 * len(table.head):
            table = table._replace(head=np.full(1 << (2 * nodes).bit_length(), NO_NODE, np.int32))
            _rehash(table, self.bound)
        self._table = table

    def _with_new_text(self, size: int) -> NameTable:
        """Leave behind the text of names that have been released."""
        table, text = self._table, np.zeros(size, np.uint8)
        if self.text_bytes == self._text_end:
            text[: self._text_end] = table.text[: self._text_end]
            return table._replace(text=text)
        self.capture().text.copy_to(text)
        start, self._text_end = np.zeros_like(table.start), self.text_bytes
        np.cumsum(table.size[: self.bound][:-1], out=start[1 : self.bound])
        return table._replace(text=text, start=start)


@inlined
def _hash(salt: int, text: Bytes, start: int, size: int) -> int:
    """Eight bytes at a time. The last word may overlap the one before it."""
    state, last = np.uint64(salt + size), np.uint64(0)
    for at in range(start, start + size - 8, 8):
        state = _mix(state ^ word_at(text, at), salt)
    if size >= 8:
        last = word_at(text, start + size - 8)
    else:
        for at in range(start, start + size):
            last = (last << np.uint64(8)) | np.uint64(text[at])
    return int(np.int64(_mix(state ^ last, salt) >> np.uint64(1)))


@inlined
def _mix(state: np.uint64, salt: int) -> np.uint64:
    """Two rounds, so that no difference between inputs passes through whatever the salt."""
    state = (state ^ (state >> np.uint64(32))) * np.uint64(2 * salt + 1)
    state = (state ^ (state >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    return state ^ (state >> np.uint64(32))


@inlined
def _same(one: Bytes, start: int, other: Bytes, other_start: int, size: int) -> bool:
    difference = np.uint64(0)
    if size < 8:
        for at in range(size):
            difference |= np.uint64(one[start + at] ^ other[other_start + at])
    else:
        for step in range(0, size, 8):
            at = min(step, size - 8)
            difference |= word_at(one, start + at) ^ word_at(other, other_start + at)
    return bool(difference == 0)


@inlined
def _bucket(table: NameTable, text: Bytes, start: int, size: int) -> int:
    return _hash(table.salt, text, start, size) & (len(table.head) - 1)


@brief_kernel
def _find_one(table: NameTable, text: Bytes) -> int:
    node = table.head[_bucket(table, text, 0, len(text))]
    while node != NO_NODE and not (
        table.size[node] == len(text) and _same(table.text, table.start[node], text, 0, len(text))
    ):
        node = table.next[node]
    return int(node)


@kernel
def _find(table: NameTable, offsets: Ints, text: Bytes) -> NDArray[np.int32]:
    """Return each name's node, or NO_NODE.

    A lookup is three loads that each miss the cache and need the one before. So every load is
    asked for some rows ahead of its use, and the misses of many rows overlap.
    """
    held, starts, sizes, following, head, salt = table
    rows = len(offsets) - 1
    nodes = np.empty(rows, np.int32)
    for row in range(rows):
        nodes[row] = _hash(salt, text, offsets[row], offsets[row + 1] - offsets[row]) & (
            len(head) - 1
        )
    for row in range(rows):
        prefetch(head, nodes[min(row + AHEAD, rows - 1)])
        nodes[row] = head[nodes[row]]
    pending, count = np.arange(rows), rows
    while count:  # One step along the chains of the rows that are not settled yet.
        last, count = count - 1, 0
        for place in range(last + 1):
            far, near = (
                nodes[pending[min(place + 2 * AHEAD, last)]],
                nodes[pending[min(place + AHEAD, last)]],
            )
            prefetch(starts, far)
            prefetch(sizes, far)
            if near != NO_NODE:
                prefetch(held, starts[near])
                prefetch(held, starts[near] + sizes[near] - 1)
            row = pending[place]
            node, start, size = nodes[row], offsets[row], offsets[row + 1] - offsets[row]
            if node != NO_NODE and not (
                sizes[node] == size and _same(held, starts[node], text, start, size)
            ):
                pending[count], count = row, count + 1
        for row in pending[:count]:
            nodes[row] = following[nodes[row]]
    return nodes


@kernel
def _add(
    table: NameTable,
    offsets: Ints,
    text: Bytes,
    nodes: NDArray[np.int32],
    bound: int,
    free: int,
    text_end: int,
) -> tuple[int, int, int, int]:
    """Give a node to each row that has none. A new name may come in several rows."""
    added, first_text = 0, text_end
    for row in np.flatnonzero(nodes == NO_NODE):
        start, size = offsets[row], offsets[row + 1] - offsets[row]
        bucket = _bucket(table, text, start, size)
        node = table.head[bucket]
        while node != NO_NODE and table.start[node] >= first_text:  # New ones lead their chain.
            if table.size[node] == size and _same(table.text, table.start[node], text, start, size):
                break
            node = table.next[node]
        else:
            if free == NO_NODE:
                node, bound = bound, bound + 1
            else:
                node, free = free, table.next[free]
            for at in range(size):
                table.text[text_end + at] = text[start + at]
            table.start[node], table.size[node] = text_end, size
            table.next[node], table.head[bucket] = table.head[bucket], node
            text_end += size
            added += 1
        nodes[row] = node
    return added, bound, free, text_end


@kernel
def _release(table: NameTable, nodes: Nodes, free: int) -> int:
    for node in nodes:
        bucket = _bucket(table, table.text, table.start[node], table.size[node])
        before = table.head[bucket]
        if before == node:
            table.head[bucket] = table.next[node]
        else:
            while table.next[before] != node:
                before = table.next[before]
            table.next[before] = table.next[node]
        table.size[node], table.next[node] = 0, free
        free = int(node)
    return free


@kernel
def _free_list(table: NameTable, first: int, count: int) -> Nodes:
    nodes = np.empty(count, np.uint32)
    for place in range(count):
        nodes[place], first = first, table.next[first]
    return nodes


@kernel
def _rehash(table: NameTable, bound: int) -> None:
    following, head = table.next, table.head
    for node in range(bound):
        if table.size[node]:
            following[node] = _bucket(table, table.text, table.start[node], table.size[node])
    for node in range(bound):
        prefetch(head, following[min(node + 2 * AHEAD, bound - 1)])
        if table.size[node]:
            bucket = following[node]
            following[node], head[bucket] = head[bucket], node


@kernel
def _gather(table: NameTable, nodes: Nodes) -> tuple[Ints, Bytes]:
    offsets = np.zeros(len(nodes) + 1, np.int64)
    for row, node in enumerate(nodes):
        offsets[row + 1] = offsets[row] + table.size[node]
    text = np.empty(offsets[-1], np.uint8)
    for row, node in enumerate(nodes):
        source, target = np.uint64(table.start[node]), np.uint64(offsets[row])
        for at in range(np.uint64(table.size[node])):
            text[target + np.uint64(at)] = table.text[source + np.uint64(at)]
    return offsets, text
