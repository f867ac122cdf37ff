"""One thinned push against the whole step."""

import numpy as np
import pytest
from dataflow import Dataflow, random_edges
from oracle import Oracle

from nearflow.algorithms.fast.push import push
from nearflow.algorithms.walk import Scores


@pytest.mark.parametrize("samples", [5, 60, 100_000])
@pytest.mark.parametrize("seed", range(2))
def test_it_keeps_the_flow_and_is_right_on_average(seed, samples):
    rng, flow = np.random.default_rng(seed), Dataflow()
    flow.add(random_edges(rng, Oracle(), 9000, users=40, items=3000, spread=3))
    rows, sums = flow.view.graph.rows("user"), np.zeros(flow.view.graph.names["item"].bound)
    start = Scores(nodes := rows.nodes(), rng.pareto(1.5, len(nodes)))
    _, items, weights = rows.edges(nodes)
    steps = np.repeat(0.85 * start.values / rows.degree[nodes], rows.length[nodes]) * weights
    truth, mean = np.bincount(items, steps, len(sums)), np.zeros(len(sums))

    quantum, turns = truth.sum() / samples, max(1, 200_000 // samples // 10)
    for phase in rng.random(turns):
        reached, values = push(rows, start, 0.85, samples, phase, sums)
        assert len(set(reached)) == len(reached) and not sums.any()
        assert values.sum() == pytest.approx(truth.sum(), abs=1.001 * quantum)
        assert set(items[steps > 1.5 * quantum]) <= set(reached)
        mean[reached] += values / turns
    assert np.all(
        np.abs(mean - truth) <= 6 * np.sqrt(truth * quantum / turns) + 6 * quantum / turns
    )
