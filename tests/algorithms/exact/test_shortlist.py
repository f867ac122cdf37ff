"""The checking sweep against dense arithmetic, for vectors with a few spikes."""

import numpy as np
import pytest
from dataflow import Dataflow, random_edges
from oracle import Oracle

from nearflow.algorithms.exact.conjugate_gradients import Bounds, Iteration
from nearflow.algorithms.exact.shortlist import multiply_and_shortlist
from nearflow.algorithms.exact.sweep import System
from nearflow.algorithms.walk import Walk
from nearflow.graph.vectors import Memory


@pytest.mark.parametrize("peaks", [[0], [0.5], [0, 0.5, 500]], ids=str)
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("seed", range(2))
def test_the_product_is_right_and_no_row_that_could_rank_is_left_out(seed, threads, peaks):
    rng, flow = np.random.default_rng(seed), Dataflow()
    flow.add(random_edges(rng, Oracle(), 6000, users=800, items=2000))
    graph = flow.view.graph
    graph.versions.unpin(graph.versions.pin("user"))
    flow.add(random_edges(rng, Oracle(), 500, users=900, items=2200))
    users, items, system = (
        graph.rows("user"),
        graph.rows("item"),
        System(graph.versions.pin("user")),
    )
    m = np.zeros((len(items.degree), len(users.degree)))
    pages, editors, weights = items.edges(items.nodes())
    m[pages, editors] = weights

    iteration = Iteration(system, [0.0] * len(peaks), np.float64, threads, Memory())
    xs, walks = rng.random((len(peaks), len(users.degree))), {}
    for lane, x in enumerate(xs):
        x[rng.choice(np.argsort(users.degree)[:400], 5)] = 10 ** rng.uniform(4, 6, 5)
        iteration.by_lane(iteration.x)[system.place, lane] = x
        walks[lane] = Walk(0.0, {}, "item", 3 + lane, rng.random(len(m)) < 0.1)
    bounds = [Bounds(peak, np.inf) for peak in peaks]
    found = multiply_and_shortlist(system, iteration.x, iteration.pairs, walks, bounds)

    for lane, (x, walk) in enumerate(zip(xs, walks.values(), strict=True)):
        sums, errors = np.where(walk.barred, -np.inf, m @ x), peaks[lane] * items.degree
        could_rank = (sums + errors >= np.sort(sums - errors)[-walk.k]) & (items.degree > 0)
        assert sorted(found[lane]) == list(np.flatnonzero(could_rank))
        product = iteration.by_lane(iteration.pairs[0])[1::2, lane][system.place]
        product += system.diagonal.singles[system.place] * x
        assert product == pytest.approx(m.T @ (m @ x / np.maximum(items.degree, 1e-300)))
