"""Under a half-life, weights in one graph differ by many orders of magnitude."""

import numpy as np
import pytest
from dataflow import Dataflow

from nearflow.algorithms.cores.bb_lin import bb_lin
from nearflow.algorithms.fast.solver import FSU_ROUNDING

DAY = 86_400
HALF_LIFE = 10.0
STATES = ["exact", "no core", "bb_lin", "fsu"]


def answer(rows, seed, to, state, **settings):
    """Ask a single partition, whose `fast` answer is exact in whatever state its core is."""
    flow = Dataflow(partitions=1, **settings)
    for start in range(0, len(rows), 3):
        flow.add(rows[start : start + 3])
        if state == "fsu":
            flow.settle()
    if state == "bb_lin":
        flow.settle()
    return flow.top([seed], to, mode="exact" if state == "exact" else "fast").results


def walked(rows, seed, to, restart):
    """Follow the walk step by step. Nothing is subtracted, so no scale of weights matters."""
    nodes = sorted({("user", row[0]) for row in rows} | {("item", row[1]) for row in rows})
    weights = np.zeros((len(nodes), len(nodes)))
    for user, item, weight, time in rows:
        at = nodes.index(("user", user)), nodes.index(("item", item))
        weights[at] += weight * 2 ** ((time - rows[-1][3]) / HALF_LIFE)
    weights += weights.T
    step = (1 - restart) * weights / weights.sum(axis=0)
    scores = restart * (np.arange(len(nodes)) == nodes.index(seed))
    for _ in range(14):
        scores, step = scores + step @ scores, step @ step
    found = zip(nodes, scores, strict=True)
    return {node[1]: score for node, score in found if node[0] == to and node != seed and score}


def assert_top_ten(results, truth):
    scores = [result.score for result in results]
    for expected in (sorted(truth.values(), reverse=True)[:10], [truth[r.id] for r in results]):
        assert scores == pytest.approx(expected, rel=2e-3, abs=FSU_ROUNDING)


def drifting(rng, gap):
    """Edits that move on through users and pages, about `gap` half-lives apart."""
    count, reach = rng.integers(12, 60), rng.integers(2, 8)
    times = np.cumsum(rng.uniform(0, 2 * HALF_LIFE * min(gap, 250 / count), count))
    ids = np.arange(count)[:, None] // 3 + rng.integers(reach, size=(count, 2))
    return [(f"u{u}", f"p{p}", 1.0, time) for (u, p), time in zip(ids, times, strict=True)]


@pytest.mark.parametrize("state", STATES)
def test_an_old_page_leads_to_one_that_is_still_edited(state):
    old = [("ann", "Tea"), ("ann", "Milk"), ("cy", "Jam"), ("cy", "Tea")]
    rows = [(*pair, 1.0, 0.0) for pair in old]
    rows += [("bob", "Milk", 1.0, 10.0 * DAY * step) for step in range(19)]
    results = answer(rows, ("item", "Tea"), "item", state, half_life=2 * DAY, partition_side="user")
    assert [(r.id, round(r.score, 3)) for r in results] == [("Milk", 0.182), ("Jam", 0.079)]


@pytest.mark.parametrize("restart", [0.15, 0.02])
@pytest.mark.parametrize("gap", [0.3, 1.5, 5])
@pytest.mark.parametrize("state", STATES)
def test_answers_are_right_from_old_and_new_seeds(state, gap, restart):
    for trial in range(10):
        rng = np.random.default_rng(trial)
        rows, (side, to) = drifting(rng, gap), map(str, rng.choice(["user", "item"], 2))
        settings = {"half_life": HALF_LIFE, "partition_side": side, "restart": restart}
        for row in (rows[0], rows[len(rows) // 2], rows[-1]):
            seed = "item", row[1]
            truth = walked(rows, seed, to, restart)
            assert_top_ten(answer(rows, seed, to, state, **settings), truth)


@pytest.mark.parametrize("gap", [1.5, 5])
def test_a_core_that_fsu_keeps_current_gives_the_scores_of_a_new_one(gap):
    methods = []
    for trial in range(60):
        rows = drifting(np.random.default_rng(trial), gap)
        flow = Dataflow(partitions=1, half_life=HALF_LIFE)
        for start in range(0, len(rows), 3):
            flow.add(rows[start : start + 3])
            methods += flow.settle()
            core = flow.subgraph.partitions[0].core
            errors = core.matrix - bb_lin(core.block, flow.settings.damping)
            assert np.abs(errors * core.block.member_degrees).max() < 1e-6
    assert methods.count("fsu") > len(methods) / 4
