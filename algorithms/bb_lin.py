"""BB_LIN: a partition's core matrix, from scratch.

    K = Dm - c² Mᵀ Db⁻¹ M        core = K⁻¹

Dm and Db hold the degrees of members and bridges. Because Db counts edges in the whole graph,
K is the partition's diagonal block of the whole system: a walk that leaves the partition is
lost, not reflected. O(L³) for L slots. The row and column of a vacant slot are zero.
"""

import numpy as np

from ..graph.block import Block
from ..graph.kernel import kernel
from ..schemas.arrays import Floats
from .lapack import invert_symmetric

TOLERANCE = 1e-10
MOST_STEPS = 1000

# A block that loses walks across a cut gives an approximation anyway, so a large one stops early.
ROUGH_TOLERANCE = 1e-2
LARGE_BLOCK = 10_000  # edges


def core_bytes(slots: int) -> int:
    return 8 * slots * slots


def bb_lin(block: Block, damping: float) -> Floats:
    vacant = np.flatnonzero(block.member_degrees == 0)
    core = np.diag(block.member_degrees)
    core[vacant, vacant] = 1
    _subtract_returns(core, block, damping**2)
    invert_symmetric(core)
    core[vacant, vacant] = 0
    return core


def solve_without_core(block: Block, damping: float, vector: Floats) -> Floats:
    """Return `core @ vector` by conjugate gradients.

    This answers queries for the moment that a partition's core is still being built.
    """
    if not vector.any():
        return vector
    is_cut_off = block.bridge_degrees.sum() > 1.01 * block.member_degrees.sum()
    rough = is_cut_off and len(block.weights) > LARGE_BLOCK
    return _gradients(block, damping**2, vector, ROUGH_TOLERANCE if rough else TOLERANCE)


@kernel
def _gradients(block: Block, damping_squared: float, b: Floats, tolerance: float) -> Floats:
    """Most bridges have one member here. Those go into the diagonal, and are read only once."""
    offsets, slots, weights = block.offsets, block.slots, block.weights
    diagonal = np.where(block.member_degrees > 0, block.member_degrees, 1.0)
    shared, count = np.empty(len(block.bridges), np.int64), 0
    for row, degree in enumerate(block.bridge_degrees):
        edge = offsets[row]
        if offsets[row + 1] == edge + 1:
            diagonal[slots[edge]] -= damping_squared * weights[edge] ** 2 / degree
        else:
            shared[count], count = row, count + 1
    x, residual, direction = np.zeros(len(b)), b.copy(), b / diagonal
    fit = first_fit = (residual * direction).sum()
    for _ in range(MOST_STEPS):
        product = diagonal * direction
        for row in shared[:count]:
            total = 0.0
            for edge in range(offsets[row], offsets[row + 1]):
                total += weights[edge] * direction[slots[edge]]
            total *= damping_squared / block.bridge_degrees[row]
            for edge in range(offsets[row], offsets[row + 1]):
                product[slots[edge]] -= weights[edge] * total
        step = fit / (direction * product).sum()
        x += step * direction
        residual -= step * product
        last_fit, fit = fit, (residual * residual / diagonal).sum()
        if not fit > tolerance**2 * first_fit:
            break
        direction = residual / diagonal + fit / last_fit * direction
    return x


@kernel
def _subtract_returns(system: Floats, block: Block, damping_squared: float) -> None:
    """Subtract c² Mᵀ Db⁻¹ M from the lower triangle."""
    for row, degree in enumerate(block.bridge_degrees):
        first = block.offsets[row]
        for edge in range(first, block.offsets[row + 1]):
            slot, step = block.slots[edge], damping_squared * block.weights[edge] / degree
            for other in range(first, edge + 1):
                system[slot, block.slots[other]] -= step * block.weights[other]
