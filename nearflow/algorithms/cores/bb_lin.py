"""BB_LIN: a partition's core matrix, from scratch.

    K = Dm - c² Mᵀ Db⁻¹ M        core = K⁻¹

Dm and Db hold the degrees of members and bridges. Because Db counts edges in the whole graph,
K is the partition's diagonal block of the whole system: a walk that leaves the partition is
lost, not reflected. O(L³) for L slots. The row and column of a vacant slot are zero.
"""

from typing import NamedTuple

import numpy as np

from nearflow.algorithms.cores.block import Block
from nearflow.algorithms.cores.lapack import invert_symmetric
from nearflow.graph.kernel import inner_kernel, kernel
from nearflow.schemas.arrays import Floats, Ints

TOLERANCE = 1e-12
MOST_STEPS = 1000
MOST_GROWTH = 100  # of the residual; each tenfold costs a digit of the answer

# A block that loses walks across a cut gives an approximation anyway, so a large one stops early.
ROUGH_TOLERANCE = 1e-2
LARGE_BLOCK = 10_000  # edges


class _System(NamedTuple):
    """K as a diagonal, less what returns over the bridges that several members share."""

    block: Block
    shared: Ints  # rows of the block
    diagonal: Floats
    damping_squared: float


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
    """Return `core @ vector` by iteration, for the moment that a core is still being built.

    The residual is the part of the walk that is not yet accounted for, so its plain sum bounds
    the error of every score, whatever the weights. The norm that conjugate gradients minimise
    divides by degree instead, and under a half-life it hides all that flows into a recent node.
    """
    if not vector.any():
        return vector
    is_cut_off = block.bridge_degrees.sum() > 1.01 * block.member_degrees.sum()
    rough = is_cut_off and len(block.weights) > LARGE_BLOCK
    return _solve(block, damping**2, vector, ROUGH_TOLERANCE if rough else TOLERANCE)


@kernel
def _solve(block: Block, damping_squared: float, b: Floats, tolerance: float) -> Floats:
    """Most bridges have one member here. Those go into the diagonal, and are read only once."""
    diagonal = np.where(block.member_degrees > 0, block.member_degrees, 1.0)
    shared, count = np.empty(len(block.bridges), np.int64), 0
    for row, degree in enumerate(block.bridge_degrees):
        edge = block.offsets[row]
        if block.offsets[row + 1] == edge + 1:
            diagonal[block.slots[edge]] -= damping_squared * block.weights[edge] ** 2 / degree
        else:
            shared[count], count = row, count + 1
    system = _System(block, shared[:count], diagonal, damping_squared)
    allowed = tolerance * np.abs(b).sum()
    x, converged = _gradients(system, b, allowed)
    return x if converged else _jacobi(system, b, allowed)


@inner_kernel
def _gradients(system: _System, b: Floats, allowed: float) -> tuple[Floats, bool]:
    """Give up if the residual swells, as it can at nodes too heavy to show in the step sizes."""
    x, residual, direction = np.zeros(len(b)), b.copy(), b / system.diagonal
    fit, too_large = (residual * direction).sum(), MOST_GROWTH * np.abs(b).sum()
    for _ in range(MOST_STEPS):
        product = system.diagonal * direction - _returns(system, direction)
        curvature = (direction * product).sum()
        if not (curvature > 0 and fit > 0):
            break
        x += fit / curvature * direction
        residual -= fit / curvature * product
        left = np.abs(residual).sum()
        if not allowed < left < too_large:
            return x, left <= allowed
        last_fit, fit = fit, (residual / system.diagonal * residual).sum()
        direction = residual / system.diagonal + fit / last_fit * direction
    return x, False


@inner_kernel
def _jacobi(system: _System, b: Floats, allowed: float) -> Floats:
    """Follow the walk. Each step leaves at most c² of the residual, and nothing cancels."""
    x, residual = np.zeros(len(b)), b.copy()
    for _ in range(int(np.log(TOLERANCE) / np.log(system.damping_squared)) + 1):
        step = residual / system.diagonal
        x += step
        residual = _returns(system, step)
        if np.abs(residual).sum() <= allowed:
            break
    return x


@inner_kernel
def _returns(system: _System, x: Floats) -> Floats:
    """Return c² Mᵀ Db⁻¹ M x over the shared bridges."""
    offsets, slots, weights = system.block.offsets, system.block.slots, system.block.weights
    flow = np.zeros(len(x))
    for row in system.shared:
        total = 0.0
        for edge in range(offsets[row], offsets[row + 1]):
            total += weights[edge] * x[slots[edge]]
        total *= system.damping_squared / system.block.bridge_degrees[row]
        for edge in range(offsets[row], offsets[row + 1]):
            flow[slots[edge]] += weights[edge] * total
    return flow


@kernel
def _subtract_returns(system: Floats, block: Block, damping_squared: float) -> None:
    """Subtract c² Mᵀ Db⁻¹ M from the lower triangle."""
    for row, degree in enumerate(block.bridge_degrees):
        first = block.offsets[row]
        for edge in range(first, block.offsets[row + 1]):
            slot, step = block.slots[edge], damping_squared * block.weights[edge] / degree
            for other in range(first, edge + 1):
                system[slot, block.slots[other]] -= step * block.weights[other]
