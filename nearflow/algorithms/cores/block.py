"""One partition's adjacency: the edges of its members, grouped by bridge.

A block never changes; applying entries makes a new one, in O(edges of the partition). That
lets FSU work out what differs between two blocks while queries go on reading either.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearflow.graph.columns import node_order
from nearflow.graph.kernel import brief_kernel, inlined, inner_kernel, kernel
from nearflow.schemas.arrays import Floats, Ints, Nodes
from nearflow.schemas.subgraph_messages import Entries

NO_SLOT = 2**32 - 1
SPARE_SLOTS = 64  # One slot in this many is added vacant, so that few newcomers regrow the core.


class Block(NamedTuple):
    """Bridge `bridges[r]` has the edges from `offsets[r]` to `offsets[r + 1]`.

    A member keeps one *slot*, its row in the core matrix, for as long as it has an edge here.
    A slot whose degree is 0 is vacant.
    """

    members: Nodes  # by slot
    member_degrees: Floats  # by slot
    directory: Ints  # the slots that are taken, in order of member
    bridges: Nodes  # ascending
    bridge_degrees: Floats  # over the whole graph, as Split last stated them
    offsets: Ints
    slots: Nodes  # ascending within a bridge
    weights: Floats

    @classmethod
    def empty(cls) -> "Block":
        nodes, floats, ints = np.zeros(0, np.uint32), np.zeros(0), np.zeros(1, np.int64)
        return cls(nodes, floats, ints[:0], nodes, floats, ints, nodes, floats)

    def by_slot(self, members: Nodes, values: Floats) -> Floats:
        """Return a sparse vector over members as a dense one, without those that are not here."""
        return _by_slot(self.members, self.directory, members, values)

    def updated(self, entries: Entries) -> "Block":
        return _updated(self, entries.bridges, entries.members, entries.weights, entries.degrees)


@kernel
def _updated(old: Block, bridges: Nodes, named: Nodes, weights: Floats, degrees: Floats) -> Block:
    members, directory, slots = (
        old.members,
        old.directory,
        _slots(old.members, old.directory, named),
    )
    if (slots == NO_SLOT).any():
        members, directory = _seat(old, named[slots == NO_SLOT])
        slots = _slots(members, directory, named)
    order = node_order(slots)
    order = order[node_order(bridges[order])]
    member_degrees = np.zeros(len(members))
    for slot, degree in enumerate(old.member_degrees):
        member_degrees[slot] = degree
    entries = order, bridges, slots, weights, degrees
    bridges, degrees, offsets, slots, weights, has_lowered = _merge(old, *entries, member_degrees)
    if has_lowered:  # A subtraction would leave a rounding error behind.
        member_degrees[:] = 0
        for edge, slot in enumerate(slots):
            member_degrees[slot] += weights[edge]
    directory = directory[member_degrees[directory] > 0]
    return Block(members, member_degrees, directory, bridges, degrees, offsets, slots, weights)


@inner_kernel
def _seat(old: Block, arrivals: Nodes) -> tuple[Nodes, Ints]:
    """Give slots to members that have none, vacant ones first. Return (members, directory)."""
    size, count = len(old.members), len(old.directory)
    members = np.zeros(2 * (size + len(arrivals)), np.uint32)
    directory = np.empty(count + len(arrivals), np.int64)
    for place, slot in enumerate(old.directory):
        members[slot], directory[place] = old.members[slot], slot
    slot = -1
    for place in node_order(arrivals):
        if slot < 0 or members[slot] != arrivals[place]:
            slot += 1
            while slot < size and old.member_degrees[slot] > 0:
                slot += 1
            members[slot], directory[count], count = arrivals[place], slot, count + 1
    seated = members[directory[:count]]
    size = size if count <= size else count + count // SPARE_SLOTS
    return members[:size].copy(), directory[node_order(seated)]


@kernel
def _slots(seated: Nodes, directory: Ints, members: Nodes) -> Nodes:
    slots = np.full(len(members), NO_SLOT, np.uint32)
    for place, member in enumerate(members):
        if place and member == members[place - 1]:
            slots[place] = slots[place - 1]
            continue
        low, high = 0, len(directory)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if seated[directory[middle]] < member else (low, middle)
        if low < len(directory) and seated[directory[low]] == member:
            slots[place] = directory[low]
    return slots


@brief_kernel
def _by_slot(seated: Nodes, directory: Ints, members: Nodes, values: Floats) -> Floats:
    vector = np.zeros(len(seated))
    for place, slot in enumerate(_slots(seated, directory, members)):
        if slot != NO_SLOT:
            vector[slot] += values[place]
    return vector


@inlined
def _copy(source: NDArray[Any], start: int, target: NDArray[Any], at: int, count: int) -> None:
    for step in range(np.uint64(count)):
        target[np.uint64(at) + np.uint64(step)] = source[np.uint64(start) + np.uint64(step)]


@inner_kernel
def _merge(
    old: Block,
    order: Ints,
    bridges: Nodes,
    slots: Nodes,
    weights: Floats,
    degrees: Floats,
    member_degrees: Floats,
) -> tuple[Nodes, Floats, Ints, Nodes, Floats, bool]:
    """Merge entries, taken in `order`, into a block's arrays. Say whether any lowered a weight.

    What the members gain is added to `member_degrees`.
    """
    most_rows, most_edges = len(old.bridges) + len(order), len(old.slots) + len(order)
    new_bridges, new_degrees = np.empty(most_rows, np.uint32), np.empty(most_rows)
    new_slots, new_weights = np.empty(most_edges, np.uint32), np.empty(most_edges)
    offsets = np.empty(most_rows + 1, np.int64)
    offsets[0] = 0
    past_all, has_lowered = 1 << 32, False
    row = cursor = rows = edges = 0
    while True:
        # The rows before the next bridge that is named go across as they are.
        bridge = bridges[order[cursor]] if cursor < len(order) else past_all
        same = 0
        for stride in (256, 16, 1):
            while (
                row + same + stride <= len(old.bridges)
                and old.bridges[row + same + stride - 1] < bridge
            ):
                same += stride
        at, end = old.offsets[row], old.offsets[row + same]
        _copy(old.bridges, row, new_bridges, rows, same)
        _copy(old.bridge_degrees, row, new_degrees, rows, same)
        _copy(old.slots, at, new_slots, edges, end - at)
        _copy(old.weights, at, new_weights, edges, end - at)
        for step in range(1, same + 1):
            offsets[np.uint64(rows + step)] = old.offsets[np.uint64(row + step)] + edges - at
        row, rows, edges, at = row + same, rows + same, edges + end - at, end
        if bridge == past_all:
            break

        if row < len(old.bridges) and old.bridges[row] == bridge:
            row += 1
            end = old.offsets[row]
        latest = -1
        while cursor < len(order) and bridges[order[cursor]] == bridge:
            entry = order[cursor]
            cursor += 1
            while at < end and old.slots[at] <= slots[entry]:
                new_slots[edges], new_weights[edges] = old.slots[at], old.weights[at]
                at, edges = at + 1, edges + 1
            gain = weights[entry]
            if edges > offsets[rows] and new_slots[edges - 1] == slots[entry]:
                edges -= 1
                gain -= new_weights[edges]
            member_degrees[slots[entry]] += gain
            has_lowered |= gain < 0
            if weights[entry] > 0:
                new_slots[edges], new_weights[edges] = slots[entry], weights[entry]
                edges += 1
            if entry > latest:
                latest, new_degrees[rows] = entry, degrees[entry]
        while at < end:
            new_slots[edges], new_weights[edges] = old.slots[at], old.weights[at]
            at, edges = at + 1, edges + 1
        if edges > offsets[rows]:
            new_bridges[rows], offsets[rows + 1] = bridge, edges
            rows += 1
    return (
        new_bridges[:rows],
        new_degrees[:rows],
        offsets[: rows + 1],
        new_slots[:edges],
        new_weights[:edges],
        has_lowered,
    )
