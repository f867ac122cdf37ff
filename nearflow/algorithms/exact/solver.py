"""The proven top k of several queries, which share their sweeps and leave as each is proven.

1. *Approach.* Conjugate gradients come close to each solution. On a large graph they run in
   float32, which halves the memory that a sweep reads and doubles the queries in a vector.
2. *Check.* One sweep in float64 finds the true residual of that guess, and with it the contenders.
   Nothing is taken on trust from the approach, so its rounding cannot affect the proof.
3. *Finish.* Conjugate gradients go on in float64 for each query that is not proven yet.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from nearflow.algorithms.exact.conjugate_gradients import Bounds, Iteration, lanes_in
from nearflow.algorithms.exact.proof import Estimate, Proof
from nearflow.algorithms.exact.shortlist import multiply_and_shortlist
from nearflow.algorithms.walk import Solved
from nearflow.graph.kernel import T
from nearflow.graph.vectors import Memory

LANES = lanes_in(np.float32)
"""The most queries that share a sweep."""

# Where float32 is used.
LARGE = 200_000  # entries
NARROW_DEGREES = 1e-9, 1e12
NARROW_DAMPING = 0.98
NARROW_STEPS = 100

# A guess is worth checking once its residual is this small beside the stationary state, though
# always within these shares of the residual at the start.
WORTH_A_CHECK = 1.5e-4
CHECK_RANGE = 5e-6, 1e-3
PATIENCE = 2  # sweeps that a query waits for others to share its check

Proven = Iterator[tuple[Proof, Solved]]
"""A solution's `x` is good only until the next one is taken."""

_approaches, _finishes = Memory(), Memory()


def prove(proofs: Sequence[Proof], threads: int) -> Proven:
    """Yield every proof with its solution, as soon as it has one. They all have one system."""
    system, (lightest, heaviest) = proofs[0].system, NARROW_DEGREES
    is_narrow = (
        system.entries >= LARGE
        and lightest <= system.lightest <= system.volume <= heaviest
        and all(proof.walk.damping <= NARROW_DAMPING for proof in proofs)
    )
    precision, threads = np.float32 if is_narrow else np.float64, system.threads(threads)
    for some in _in_runs(proofs, lanes_in(precision)):
        dampings = [proof.walk.damping for proof in some]
        approach = Iteration(system, dampings, precision, threads, _approaches)
        for ripe in _approach(approach, some):
            for lanes in _in_runs(ripe, lanes_in(np.float64)):
                checked = [some[lane] for lane in lanes]
                yield from _finish(_check(approach, lanes, checked), checked, is_narrow)


def _approach(iteration: Iteration, proofs: Sequence[Proof]) -> Iterator[list[int]]:
    """Yield the lanes whose guesses are worth checking."""
    system, going = proofs[0].system, range(len(proofs))
    for lane, (places, x, residual) in enumerate(proof.start for proof in proofs):
        iteration.by_lane(iteration.x)[places, lane] = x
        iteration.by_lane(iteration.residual)[places, lane] = residual
    iteration.begin()
    sizes = foreseen = [iteration.norms(lane).energy for lane in going]
    usual, (least, most) = WORTH_A_CHECK / system.volume**0.5, CHECK_RANGE
    goals = [min(max(usual, least * size), most * size) for size in sizes]
    waiting, patience = list(going), PATIENCE * (system.entries >= LARGE)
    for steps in itertools.count():
        iteration.turn()
        is_over = steps >= NARROW_STEPS and iteration.x.dtype == np.float32
        ripe = [
            n for n in waiting if is_over or foreseen[n] <= goals[n] or not iteration.is_going(n)
        ]
        if ripe == waiting or (ripe and not patience):
            yield ripe
            if not (waiting := [lane for lane in waiting if lane not in ripe]):
                return
            for lane in ripe:
                iteration.stop(lane)
        patience -= bool(ripe and patience)
        iteration.step()
        before, sizes = sizes, [iteration.norms(lane).energy for lane in going]
        foreseen = [
            new * new / old if new < old else new for old, new in zip(before, sizes, strict=True)
        ]


def _check(approach: Iteration, lanes: Sequence[int], proofs: Sequence[Proof]) -> Iteration:
    """Begin again in float64 from some guesses, and give their proofs contenders.

    The shortlist needs a bound on the error before the sweep has found one. It takes the last
    residual of the approach, and the sweep is repeated if the true one turns out to be larger.
    """
    system, dampings = proofs[0].system, [proof.walk.damping for proof in proofs]
    iteration = Iteration(system, dampings, np.float64, len(approach.pairs), _finishes)
    approach.guess(np.array(lanes), iteration.by_lane(iteration.direction))
    expected = [approach.norms(lane) for lane in lanes]
    for is_repeat in (False, True):
        iteration.x[:] = iteration.residual[:] = 0
        walks = {n: p.walk for n, p in enumerate(proofs) if p.lacks_far_contenders()}
        found = multiply_and_shortlist(
            system, iteration.direction, iteration.pairs, walks, expected
        )
        for lane, proof in enumerate(proofs):
            iteration.by_lane(iteration.residual)[proof.b.nodes, lane] = proof.b.values
        iteration.begin(step=1.0)
        for lane, contenders in found.items():
            peak, energy = iteration.norms(lane)
            if is_repeat or (peak <= expected[lane].peak and energy <= expected[lane].energy):
                proofs[lane].contenders = contenders
            expected[lane] = Bounds(peak, energy)
        if not any(proof.lacks_far_contenders() for proof in proofs):
            break
    return iteration


def _finish(iteration: Iteration, proofs: Sequence[Proof], is_narrow: bool) -> Proven:
    x, residual = iteration.by_lane(iteration.x), iteration.by_lane(iteration.residual)
    waiting = dict(enumerate(proofs))
    while True:
        for lane, proof in list(waiting.items()):
            alpha, (peak, energy) = (1 + 1 / (1 - proof.walk.damping**2)) / 2, iteration.norms(lane)
            bounds = Bounds(3 * (alpha - 1) * peak, (alpha - 1) * energy)
            if solved := proof.attempt(Estimate(x, residual, lane, alpha, bounds, is_narrow)):
                iteration.stop(lane)
                yield waiting.pop(lane), solved
            elif not iteration.is_going(lane):
                raise ArithmeticError("conjugate gradients broke down")
        if not waiting:
            return
        iteration.turn()
        iteration.step()


def _in_runs(things: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (things[first : first + size] for first in range(0, len(things), size))
