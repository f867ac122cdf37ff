"""Fast-Single-Update: keep a core matrix current as edges change.

One edge changes K by rank 2, so any number of them are a single Woodbury step:

    ΔK = U S Uᵀ        core ← core - core U (I + S Uᵀ core U)⁻¹ S Uᵀ core

U has a unit column for each *touched* member, one whose edges changed, and a column for the
*rest* of each changed bridge: its edges to the other members, which are the same before and
after. Edges that share a member or a bridge therefore share a column, and no entry of S is
the difference of two large numbers. O(L² rank) against BB_LIN's O(L³).
"""

from typing import NamedTuple

import numpy as np

from nearflow.algorithms.cores.block import Block
from nearflow.algorithms.cores.lapack import subtract_product
from nearflow.graph.columns import node_order
from nearflow.graph.kernel import inner_kernel, kernel
from nearflow.schemas.arrays import Flags, Floats, Ints, Nodes

BREAK_EVEN = 0.4  # From a rank of this share of the slots on, BB_LIN is cheaper.
SMALL_RANK = 16  # Up to this rank FSU is cheap whatever the size.

ABSENT = -1


class Difference(NamedTuple):
    """What changed between two blocks."""

    touched: Ints  # slots
    column: Ints  # by slot: its unit column in U, or ABSENT
    old_rows: Ints  # by changed bridge: its row in the old block, or ABSENT
    new_rows: Ints
    rest_column: Ints  # by changed bridge: the column of its rest in U, or ABSENT
    rank: int


def fsu(core: Floats, old: Block, new: Block, named: Nodes, damping: float) -> Floats | None:
    """Turn the core of `old` into that of `new`, in which the `named` bridges were written.

    That is done in place, unless there are more slots now. If BB_LIN is cheaper, return None.
    """
    if added := len(new.members) - len(core):
        core = np.pad(core, (0, added))
    pays_off, left, right, leavers = _woodbury(core, old, new, named, damping)
    if not pays_off:
        return None
    if len(left):
        subtract_product(core, left, right)
    if len(leavers):
        core[leavers, :] = core[:, leavers] = 0
    return core


@kernel
def _woodbury(
    core: Floats, old: Block, new: Block, named: Nodes, damping: float
) -> tuple[bool, Floats, Floats, Ints]:
    """Return whether FSU pays off, the two factors of its step, and the slots that fall vacant.

    It is one call because each return to Python has to win the GIL back from the queries.
    """
    change = _difference(old, new, named)
    rank, leavers = change.rank, change.touched[new.member_degrees[change.touched] == 0]
    if not 0 < rank <= max(SMALL_RANK, BREAK_EVEN * len(core)):
        return rank == 0, core[:0], core[:0], leavers

    # A member that comes or goes stands, on the side where it has no edge, as a lone node of
    # its other degree. That keeps K invertible and the step well scaled.
    s = np.zeros((rank, rank))
    for unit, slot in enumerate(change.touched):
        before = old.member_degrees[slot] if slot < len(old.members) else 0.0
        after = new.member_degrees[slot]
        if before == 0:
            core[slot, slot] = 1 / after
        elif after > 0:
            s[unit, unit] = after - before
    _add_returns(s, old, change.old_rows, change, damping**2)
    _add_returns(s, new, change.new_rows, change, -(damping**2))

    ut_core = _project(core, new, change)
    gram = _project(ut_core.T.copy(), new, change)
    # Scale U's columns to unit length under the core, whatever the sizes of the weights.
    lengths = np.empty((rank, rank))
    for a in range(rank):
        for b in range(rank):
            lengths[a, b] = gram[a, a] ** 0.5 * gram[b, b] ** 0.5
    s *= lengths
    step = np.linalg.solve(np.eye(rank) + s @ (gram / lengths), s) / lengths
    return True, ut_core, step @ ut_core, leavers


@inner_kernel
def _difference(old: Block, new: Block, named: Nodes) -> Difference:
    is_touched = np.zeros(len(new.members), np.bool_)
    old_rows, new_rows = _changed_bridges(old, new, named[node_order(named)], is_touched)
    has_rest = _absorb_single_rests(new, new_rows, is_touched)
    touched = np.flatnonzero(is_touched)
    column, rest_column = _numbered(is_touched, 0), _numbered(has_rest, len(touched))
    rank = len(touched) + int(has_rest.sum())
    return Difference(touched, column, old_rows, new_rows, rest_column, rank)


@inner_kernel
def _numbered(flags: Flags, first: int) -> Ints:
    numbers = np.full(len(flags), ABSENT)
    for place, flag in enumerate(flags):
        if flag:
            numbers[place], first = first, first + 1
    return numbers


@inner_kernel
def _changed_bridges(old: Block, new: Block, named: Nodes, is_touched: Flags) -> tuple[Ints, Ints]:
    """Mark the touched slots, and return the old and new rows of each bridge that differs."""
    old_rows, new_rows = np.empty(len(named), np.int64), np.empty(len(named), np.int64)
    past_all, count = 1 << 32, 0
    for place, bridge in enumerate(named):
        if place and bridge == named[place - 1]:
            continue
        i, j = np.searchsorted(old.bridges, bridge), np.searchsorted(new.bridges, bridge)
        in_old = i < len(old.bridges) and old.bridges[i] == bridge
        in_new = j < len(new.bridges) and new.bridges[j] == bridge
        a, a_end = old.offsets[i], old.offsets[i + in_old]
        b, b_end = new.offsets[j], new.offsets[j + in_new]
        differs = in_old and in_new and old.bridge_degrees[i] != new.bridge_degrees[j]
        while a < a_end or b < b_end:
            old_slot = old.slots[a] if a < a_end else past_all
            new_slot = new.slots[b] if b < b_end else past_all
            if old_slot != new_slot or old.weights[a] != new.weights[b]:
                is_touched[min(old_slot, new_slot)] = differs = True
            a += old_slot <= new_slot
            b += new_slot <= old_slot
        if differs:
            old_rows[count] = i if in_old else ABSENT
            new_rows[count] = j if in_new else ABSENT
            count += 1
    return old_rows[:count], new_rows[:count]


@inner_kernel
def _absorb_single_rests(block: Block, rows: Ints, is_touched: Flags) -> Flags:
    """Return which rows have a rest, after touching each member that is a rest all alone.

    Its unit column costs no more than the rest's would, and other bridges can share it.
    """
    for row in rows:
        size, last = _rest(block, row, is_touched)
        if size == 1:
            is_touched[last] = True
    has_rest = np.zeros(len(rows), np.bool_)
    for bridge, row in enumerate(rows):
        has_rest[bridge] = _rest(block, row, is_touched)[0] > 0
    return has_rest


@inner_kernel
def _rest(block: Block, row: int, is_touched: Flags) -> tuple[int, int]:
    """Return how many of a row's slots are untouched, and the last of them."""
    size = last = 0
    if row != ABSENT:
        for edge in range(block.offsets[row], block.offsets[row + 1]):
            if not is_touched[block.slots[edge]]:
                size, last = size + 1, block.slots[edge]
    return size, last


@inner_kernel
def _add_returns(s: Floats, block: Block, rows: Ints, change: Difference, factor: float) -> None:
    """Add `factor · m mᵀ / d` to S for each changed bridge, with its row m in U's columns."""
    columns, values = np.empty(change.rank, np.int64), np.empty(change.rank)
    for bridge, row in enumerate(rows):
        if row == ABSENT:
            continue
        count = 0
        if change.rest_column[bridge] != ABSENT:
            columns[0], values[0], count = change.rest_column[bridge], 1.0, 1
        for edge in range(block.offsets[row], block.offsets[row + 1]):
            if change.column[block.slots[edge]] != ABSENT:
                columns[count], values[count] = (
                    change.column[block.slots[edge]],
                    block.weights[edge],
                )
                count += 1
        for a in range(count):
            scaled = factor * values[a] / block.bridge_degrees[row]
            for b in range(count):
                s[columns[a], columns[b]] += scaled * values[b]


@inner_kernel
def _project(matrix: Floats, block: Block, change: Difference) -> Floats:
    """Return Uᵀ · matrix."""
    width = matrix.shape[1]
    product = np.zeros((change.rank, width))
    for column, slot in enumerate(change.touched):
        for at in range(width):
            product[column, at] = matrix[slot, at]
    for bridge, column in enumerate(change.rest_column):
        if column != ABSENT:
            row = change.new_rows[bridge]
            for edge in range(block.offsets[row], block.offsets[row + 1]):
                slot, weight = block.slots[edge], block.weights[edge]
                if change.column[slot] == ABSENT:
                    target, source = product[column], matrix[slot]
                    for at in range(width):
                        target[at] += weight * source[at]
    return product
