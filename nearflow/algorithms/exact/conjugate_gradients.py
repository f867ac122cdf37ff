"""Conjugate gradients on K x = b for several queries side by side, with proven error bounds.

D⁻¹K has its eigenvalues between 1 - c² and 1. With the residual ρ, the estimate x + α ρ / d
has the error e = (K⁻¹ - α D⁻¹) ρ, and α halfway between 1 and 1 / (1 - c²) gives

    √Σ d e² ≤ (α - 1) √Σ (ρ² / d)        max |e| ≤ 3 (α - 1) max |ρ / d|

For x itself, the same hold with 1 / (1 - c²) as the factor. They are proofs only in float64.

The slowest mode, the walk's stationary state, is the constant vector on any graph. The
preconditioner solves for it outright and divides the rest by g, which is K's diagonal.

Each query has a *lane* in every vector, with its own c and its own step sizes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nearflow.algorithms.exact.sweep import Diagonal, Precision, System, Vectors
from nearflow.graph import vectors
from nearflow.graph.kernel import kernel, loose_kernel
from nearflow.graph.vectors import like, load, peak, store
from nearflow.schemas.arrays import Floats, Ints

# The rows of the table in which the kernels keep the numbers of each lane.
(
    SQUARED,  # c²
    GOING,  # 1, or 0 for a lane that has left or cannot move
    FIT,  # ρᵀz, where z is ρ preconditioned
    CURVATURE,  # the diagonal's part of pᵀKp, for the direction p
    STEP,
    LEVEL,  # Σρ / Σd, the part of ρ that is even
    SHIFT,
    MEMORY,  # how much of the last direction is in the next
    PEAK,  # max |ρ / d|
    ENERGY,  # Σρ² / d
    TOTAL,  # Σρ
    SQUARES,  # Σρ² / g
    WEIGHTED,  # Σρd / g
    GAINS,  # Σd² / g
    ROWS,
) = range(15)


class Bounds(NamedTuple):
    """The two norms of an error, or bounds on them."""

    peak: Any  # max |e|
    energy: Any  # √Σ d e²


def lanes_in(precision: Precision) -> int:
    return vectors.VECTOR_BYTES // np.dtype(precision).itemsize


class Iteration:
    """Fill in `x` and `residual`, and `begin`. Or fill in `residual` with b, `direction` with an
    estimate and `pairs` with its product, and `begin` with a step of 1."""

    def __init__(
        self,
        system: System,
        dampings: Sequence[float],
        precision: Precision,
        threads: int,
        memory: vectors.Memory,
    ) -> None:
        self.lanes = lanes = 1 if len(dampings) == 1 else lanes_in(precision)
        size, self._system = len(system.degree), system
        *self.pairs, self.x, self.residual, self.direction, self._table = memory.arrays(
            [2 * size] * threads + [size] * 3 + [ROWS], lanes, precision
        )
        self.x[:] = self.residual[:] = self.direction[:] = self._table[:] = 0
        self._numbers, self._diagonal = self.by_lane(self._table), system.diagonal_in(precision)
        self._numbers[SQUARED, : len(dampings)] = [c * c for c in dampings]
        self._numbers[GOING, : len(dampings)], self._numbers[FIT] = 1, np.inf

    def by_lane(self, vector: Vectors) -> Vectors:
        """Return a view with a column for each lane, even if there is only one."""
        return vector.reshape(-1, self.lanes)

    def norms(self, lane: int) -> Bounds:
        """Return the norms of ρ / d."""
        return Bounds(self._numbers.item(PEAK, lane), self._numbers.item(ENERGY, lane) ** 0.5)

    def is_going(self, lane: int) -> bool:
        return bool(self._numbers.item(GOING, lane))

    def stop(self, lane: int) -> None:
        self._numbers[GOING, lane] = 0

    def begin(self, step: float = 0.0) -> None:
        if not step:
            self.pairs[0][:] = 0
        self._numbers[STEP] = step
        self._advance()

    def turn(self) -> None:
        """Choose the next direction. A lane that has none stops."""
        _choose_direction(self._numbers, self._system.volume)
        _turn(self.direction, self.residual, self._diagonal, self._table)

    def step(self) -> None:
        """Go to the best point along the direction, for one sweep."""
        _choose_step(self._numbers, self._system.multiply(self.direction, self.pairs))
        self._advance()

    def guess(self, lanes: Ints, out: Floats) -> None:
        """Write where a step would lead if it were as long as the last. That needs no sweep."""
        _extend(self.by_lane(self.x), self.by_lane(self.direction), self._numbers[STEP], lanes, out)

    def _advance(self) -> None:
        _advance(self.x, self.residual, self.direction, self.pairs[0], self._diagonal, self._table)


@kernel
def _choose_direction(numbers: Vectors, volume: float) -> None:
    """The preconditioned residual is z = (ρ - level · d) / g + shift."""
    for own in numbers.T:
        level, slowest = own[TOTAL] / volume, 1.0 - own[SQUARED]
        uneven = own[WEIGHTED] - level * own[GAINS]
        fit = max(own[SQUARES] - level * (own[WEIGHTED] + uneven), 0.0)
        fit += level * own[TOTAL] / slowest
        if own[GOING] and 0 < fit < np.inf:
            own[LEVEL], own[SHIFT] = level, level / slowest - uneven / volume
            own[MEMORY], own[FIT] = fit / own[FIT], fit
        else:
            own[GOING] = own[LEVEL] = own[SHIFT] = own[MEMORY] = 0


@kernel
def _choose_step(numbers: Vectors, squares: Floats) -> None:
    for lane, own in enumerate(numbers.T):
        curvature = float(own[CURVATURE])
        for row in range(len(squares)):
            curvature -= own[SQUARED] * squares[row, lane]
        own[GOING] *= curvature > 0
        own[STEP] = own[FIT] / curvature if own[GOING] else 0


@loose_kernel
def _turn(directions: Vectors, residual: Vectors, diagonal: Diagonal, table: Vectors) -> None:
    squared, going, level = load(table, SQUARED), load(table, GOING), load(table, LEVEL)
    shift, memory = load(table, SHIFT), load(table, MEMORY)
    zero = curvature = like(level, 0)
    for place in range(len(residual)):
        degree = like(zero, diagonal.degree[place])
        pivot = degree - squared * like(zero, diagonal.echo[place])
        pivot += like(zero, diagonal.degree[place] == 0)
        z = going * (load(residual, place) - level * degree) / pivot + shift
        direction = z + memory * load(directions, place)
        store(directions, place, direction)
        own = degree - squared * like(zero, diagonal.singles[place])
        curvature += own * direction * direction
    store(table, CURVATURE, curvature)


@loose_kernel
def _advance(
    x: Vectors,
    residual: Vectors,
    directions: Vectors,
    pairs: Vectors,
    diagonal: Diagonal,
    table: Vectors,
) -> None:
    """Step along the direction, and add up all that the next turn needs."""
    squared, step = load(table, SQUARED), load(table, STEP)
    zero = highest = energy = total = squares = weighted = gains = like(step, 0)
    for place in range(len(x)):
        degree, direction = like(zero, diagonal.degree[place]), load(directions, place)
        returning = like(zero, diagonal.singles[place]) * direction + load(pairs, 2 * place + 1)
        left = load(residual, place) - step * (degree * direction - squared * returning)
        store(x, place, load(x, place) + step * direction)
        store(residual, place, left)

        pivot = degree - squared * like(zero, diagonal.echo[place])
        gain = degree / (pivot + like(zero, diagonal.degree[place] == 0))
        relative = left * like(zero, diagonal.inverse_degree[place])
        highest, energy = peak(highest, relative), energy + left * relative
        total, squares = total + left, squares + left * relative * gain
        weighted, gains = weighted + left * gain, gains + degree * gain
    for row, value in enumerate((highest, energy, total, squares, weighted, gains), PEAK):
        store(table, row, value)


@kernel
def _extend(x: Vectors, directions: Vectors, steps: Vectors, lanes: Ints, out: Floats) -> None:
    for first in range(0, len(x), 1024):  # A block at a time, which stays in the cache.
        for column, lane in enumerate(lanes):
            step = float(steps[lane])
            for place in range(np.uint64(first), np.uint64(min(first + 1024, len(x)))):
                out[place, column] = x[place, lane] + step * directions[place, lane]
