"""Conjugate gradients on K x = b, with a proven bound on the error of every estimate.

D⁻¹K has its eigenvalues between 1 - c² and 1. With the residual ρ, the estimate x + α ρ / d
has the error e = (K⁻¹ - α D⁻¹) ρ, and α halfway between 1 and 1 / (1 - c²) gives

    √Σ d e² ≤ (α - 1) √Σ (ρ² / d)        max |e| ≤ 3 (α - 1) max |ρ / d|

The slowest mode, the walk's stationary state, is the constant vector on any graph. The
preconditioner solves for it outright and divides the rest by K's diagonal.

b is sparse, so the first step goes along b alone, which takes only part of a sweep.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nearflow.algorithms.exact.sweep import System
from nearflow.algorithms.walk import Scores
from nearflow.graph.kernel import loose_kernel
from nearflow.schemas.arrays import Floats

# An estimate is worth a look once its error is this small beside the stationary state, though
# always within these shares of the error at the start.
WORTH_A_LOOK = 1e-2
LOOK_RANGE = 1e-5, 1e-3


class Estimate(NamedTuple):
    x: Floats  # by place in the slabs
    peak: float  # bounds max |e|
    energy: float  # bounds √Σ d e²


def estimates(system: System, b: Scores) -> Iterator[Estimate]:
    """Yield ever better estimates, for one sweep each. Each overwrites the last."""
    degree, inverse_degree, slowest = system.degree, system.inverse_degree, 1 - system.damping**2
    alpha, multiply = (1 + 1 / slowest) / 2, system.multiplier()
    x, residual, direction, scratch = (np.zeros(len(degree)) for _ in range(4))
    places = system.place[b.nodes]
    residual[places] = b.values
    energies = b.values**2 * inverse_degree[places]
    size = energies.sum() ** 0.5
    good_enough = np.clip(WORTH_A_LOOK / system.volume**0.5, *(size * np.array(LOOK_RANGE)))

    # A node joins the first step unless its share of the edges is far above that of the error.
    support = places[2 * energies * system.volume >= size**2 * degree[places]]
    direction[support] = residual[support] * system.inverse_diagonal[support]
    fit = float((direction[support] * residual[support]).sum())
    product = multiply(direction, support)
    total, size = _advance(x, residual, direction, product, fit, inverse_degree)

    fit = np.inf
    while True:
        if size <= good_enough:
            peak = _estimate(x, residual, inverse_degree, alpha, scratch)
            yield Estimate(scratch, 3 * (alpha - 1) * peak, (alpha - 1) * size)
        level = total / system.volume
        fit = _turn(
            direction, residual, fit, level, degree, system.inverse_diagonal, slowest, scratch
        )
        if not fit > 0:
            return
        product = multiply(direction, None)
        total, size = _advance(x, residual, direction, product, fit, inverse_degree)


@loose_kernel
def _turn(
    direction: Floats,
    residual: Floats,
    last_fit: float,
    level: float,
    degree: Floats,
    inverse_diagonal: Floats,
    slowest: float,
    z: Floats,
) -> float:
    """Precondition ρ into z and make the next direction from it. Return the fit, ρᵀz.

    `level` is Σρ / Σd, the part of ρ that is even.
    """
    fit = weighted = volume = 0.0
    for node in range(len(z)):
        uneven = residual[node] - level * degree[node]
        z[node] = uneven * inverse_diagonal[node]
        fit += uneven * z[node]
        weighted += degree[node] * z[node]
        volume += degree[node]
    fit += level * volume * level / slowest
    shift, memory = level / slowest - weighted / volume, fit / last_fit
    for node in range(len(z)):
        direction[node] = z[node] + shift + memory * direction[node]
    return fit


@loose_kernel
def _advance(
    x: Floats,
    residual: Floats,
    direction: Floats,
    product: Floats,
    fit: float,
    inverse_degree: Floats,
) -> tuple[float, float]:
    """Step along the direction, and return Σρ and √Σ (ρ² / d)."""
    curvature = total = squares = 0.0
    for node in range(len(x)):
        curvature += direction[node] * product[node]
    step = fit / curvature
    for node in range(len(x)):
        x[node] += step * direction[node]
        left = residual[node] = residual[node] - step * product[node]
        total += left
        squares += left * inverse_degree[node] * left
    return total, squares**0.5


@loose_kernel
def _estimate(
    x: Floats, residual: Floats, inverse_degree: Floats, alpha: float, estimate: Floats
) -> float:
    """Fill in the estimate, and return max |ρ / d|."""
    peak = 0.0
    for node in range(len(x)):
        relative = residual[node] * inverse_degree[node]
        estimate[node] = x[node] + alpha * relative
        peak = max(peak, abs(relative))
    return peak
