"""The shortlist against every row's sum, for an x with a few spikes."""

import numpy as np
import pytest
from dataflow import Dataflow, random_edges
from oracle import Oracle

from nearflow.algorithms.exact.conjugate_gradients import Estimate
from nearflow.algorithms.exact.shortlist import shortlist
from nearflow.algorithms.exact.sweep import System


@pytest.mark.parametrize("peak", [0, 0.5, 500])
@pytest.mark.parametrize("seed", range(4))
def test_no_row_that_could_rank_is_left_out(seed, peak):
    rng, flow = np.random.default_rng(seed), Dataflow()
    flow.add(random_edges(rng, Oracle(), 6000, users=800, items=2000))
    graph = flow.view.graph
    sweep_rows = graph.sweep_rows("item")
    flow.add(random_edges(rng, Oracle(), 500, users=900, items=2200))
    users, items = graph.rows("user"), graph.rows("item")
    system = System(users, sweep_rows, 0.85)

    x = rng.random(len(users.degree))
    x[rng.choice(np.argsort(users.degree)[:400], 5)] = 10 ** rng.uniform(4, 6, 5)
    barred = rng.random(len(items.degree)) < 0.1
    found = shortlist(system, Estimate(x[sweep_rows.order], peak, np.inf), barred, 3)

    pages, editors, weights = items.edges(items.nodes())
    sums = np.where(barred, -np.inf, np.bincount(pages, weights * x[editors]))
    errors = peak * items.degree
    assert sorted(found) == list(np.flatnonzero(sums + errors >= np.sort(sums - errors)[-3]))
