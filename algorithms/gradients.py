"""Conjugate gradients on K x = b, with a proven bound on the error of every estimate.

D⁻¹K has its eigenvalues between 1 - c² and 1. With the residual ρ, the estimate x + α ρ / d
has the error e = (K⁻¹ - α D⁻¹) ρ, and α halfway between 1 and 1 / (1 - c²) gives

    √Σ d e² ≤ (α - 1) √Σ (ρ² / d)        max |e| ≤ 3 (α - 1) max |ρ / d|

The slowest mode, the walk's stationary state, is the constant vector on any graph. The
preconditioner solves for it outright and divides the rest by K's diagonal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..graph.kernel import loose_kernel
from ..schemas.arrays import Floats
from .sweep import System
from .walk import Scores


class Estimate(NamedTuple):
    x: Floats  # by place in the slabs
    peak: float  # bounds max |e|
    energy: float  # bounds √Σ d e²


def estimates(system: System, b: Scores) -> Iterator[Estimate]:
    """Yield ever better estimates, from x = 0 on, for one sweep each. Each overwrites the last."""
    degree, slowest = system.degree, 1 - system.damping**2
    alpha = (1 + 1 / slowest) / 2
    x, residual, estimate, direction, scratch = np.zeros((5, len(degree)))
    residual[system.place[b.nodes]] = b.values
    fit, multiply = np.inf, system.multiplier()
    while True:
        peak, energy = _measure(x, residual, system.inverse_degree, alpha, estimate)
        yield Estimate(estimate, 3 * (alpha - 1) * peak, (alpha - 1) * energy)
        fit = _turn(direction, residual, fit, degree, system.inverse_diagonal, slowest, scratch)
        if not fit > 0:
            return
        _advance(x, residual, direction, multiply(direction), fit)


@loose_kernel
def _measure(
    x: Floats, residual: Floats, inverse_degree: Floats, alpha: float, estimate: Floats
) -> tuple[float, float]:
    """Fill in the estimate, and return max |ρ / d| and √Σ (ρ² / d)."""
    peak = energy = 0.0
    for node in range(len(x)):
        relative = residual[node] * inverse_degree[node]
        estimate[node] = x[node] + alpha * relative
        energy += relative * residual[node]
        peak = max(peak, abs(relative))
    return peak, energy**0.5


@loose_kernel
def _turn(
    direction: Floats,
    residual: Floats,
    last_fit: float,
    degree: Floats,
    inverse_diagonal: Floats,
    slowest: float,
    z: Floats,
) -> float:
    """Precondition ρ into z and make the next direction from it. Return the fit, ρᵀz."""
    total = volume = 0.0
    for node in range(len(z)):
        total += residual[node]
        volume += degree[node]
    level = total / volume
    fit, weighted = total * level / slowest, 0.0
    for node in range(len(z)):
        uneven = residual[node] - level * degree[node]
        z[node] = uneven * inverse_diagonal[node]
        fit += uneven * z[node]
        weighted += degree[node] * z[node]
    shift, memory = level / slowest - weighted / volume, fit / last_fit
    for node in range(len(z)):
        direction[node] = z[node] + shift + memory * direction[node]
    return fit


@loose_kernel
def _advance(x: Floats, residual: Floats, direction: Floats, product: Floats, fit: float) -> None:
    curvature = 0.0
    for node in range(len(x)):
        curvature += direction[node] * product[node]
    step = fit / curvature
    for node in range(len(x)):
        x[node] += step * direction[node]
        residual[node] -= step * product[node]
