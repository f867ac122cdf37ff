"""The kernels of the two modes, each beside the time that it takes just to read its arrays.

All run on one thread at the source paper's size. The floor for a kernel that streams is NumPy's
`max` over the same bytes, and for one that jumps about, NumPy's `take` at as many random places.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nearflow.algorithms.exact.conjugate_gradients import Iteration, lanes_in
from nearflow.algorithms.exact.shortlist import multiply_and_shortlist
from nearflow.algorithms.exact.sweep import Precision, System
from nearflow.graph.rows import Rows, neighbours_at, sums_over
from nearflow.graph.vectors import Memory
from nearflow.loadgen.bench import logs
from nearflow.loadgen.bench.measure import Figure, Terms, beside, in_turns, ours
from nearflow.loadgen.bench.rig import Rig
from nearflow.schemas.settings import Settings

TURNS = 15
DRAWS = 10_000
SCORED = 100  # rows


def run() -> Iterator[Figure]:
    graph = Rig(logs.generated(logs.scaled(logs.FULL)), Settings()).split.view.graph
    while (version := graph.versions.pin(graph.smaller_side())) is None:
        graph.versions.wait()
    system = System(version)
    for precision in (np.float32, np.float64):
        for queries in (1, lanes_in(precision)):
            yield from _exact(system, precision, queries)
    yield from _fast(graph.rows("user"), graph.rows("item"))


def _exact(system: System, precision: Precision, queries: int) -> Iterator[Figure]:
    iteration = Iteration(system, [Settings().damping] * queries, precision, 1, Memory())
    iteration.begin()
    x, pairs, layout = iteration.direction, iteration.pairs, system.layout
    x[:] = 1
    weights = layout.weights_for(x.dtype)
    swept = layout.keys[: system.entries], weights[: system.entries], layout.offsets, x, *pairs
    kind = f"{queries} × {np.dtype(precision).name}"
    yield _streaming(f"sweep, {kind}", partial(system.multiply, x, pairs), swept)
    if precision is np.float64:
        check = partial(multiply_and_shortlist, system, x, pairs, {}, [])
        yield _streaming(f"checking sweep, {kind}", check, (*swept, layout.roots))
    diagonal = system.diagonal_in(precision)
    passes = *diagonal, *diagonal, iteration.x, *[iteration.residual, x] * 2, *pairs

    def both() -> None:
        iteration.turn()
        iteration.begin(step=1e-9)

    yield _streaming(f"vector passes of a step, {kind}", both, passes)


def _fast(users: Rows, items: Rows) -> Iterator[Figure]:
    rng = np.random.default_rng(0)

    def by_weight(rows: Rows, count: int) -> Any:
        shares = rows.degree / rows.degree.sum()
        return rng.choice(len(shares), (TURNS, count), p=shares).astype(np.uint32)

    nodes, shares = by_weight(users, DRAWS), rng.random((TURNS, DRAWS))
    places = (rng.random((TURNS, DRAWS)) * users.length[nodes]).astype(np.int64)
    yield _figure(
        f"{DRAWS:,} draws by weight",
        lambda turn: neighbours_at(users, nodes[turn], shares[turn]),
        lambda turn: users.nth_neighbours(nodes[turn], places[turn]),
    )
    pages, x = by_weight(items, 2 * SCORED), rng.random(len(users.degree))
    yield _figure(
        f"scoring {SCORED} rows",
        lambda turn: sums_over(items, pages[turn, :SCORED], x),
        lambda turn: items.edges(pages[turn, SCORED:]),
    )


def _streaming(what: str, work: Callable[[], object], arrays: Iterable[NDArray[Any]]) -> Figure:
    words = [array.reshape(-1).view(np.uint32) for array in arrays]
    return _figure(what, lambda _: work(), lambda _: [each.max() for each in words])


def _figure(what: str, work: Callable[[int], object], read: Callable[[int], object]) -> Figure:
    taken, floor = np.median(in_turns([work, read], range(TURNS)), axis=1)
    return beside(what, taken, "ms", ours("the kernel", 1), Terms("reading", 1, "no work"), floor)
