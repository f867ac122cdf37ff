import numpy as np
import pytest
from dataflow import sweep_rows_of

from nearflow.graph.store import Graph
from nearflow.graph.sweep_rows import FORESIGHT, SLAB
from nearflow.graph.vectors import KEY_STEP
from nearflow.schemas.batch import EdgeBatch


def held_edges(sweep_rows):
    offsets, keys, narrow, _, nodes, *_ = sweep_rows.layout
    weights = sweep_rows.layout.weights_for(np.float64)
    assert np.array_equal(weights.astype(np.float32)[: offsets[-1]], narrow[: offsets[-1]])
    return {
        (nodes[berth], sweep_rows.order[keys[at] // KEY_STEP]): weights[at]
        for berth in range(SLAB * (len(offsets) - 1))
        for at in range(offsets[berth // SLAB] + berth % SLAB, offsets[berth // SLAB + 1], SLAB)
        if weights[at]
    }


@pytest.mark.parametrize("seed", range(4))
def test_slabs_hold_the_rows_through_growth_and_deletion(monkeypatch, seed):
    monkeypatch.setattr("nearflow.graph.sweep_rows.OUTGROWN", np.inf)
    rng, graph = np.random.default_rng(seed), Graph()
    graph.apply(EdgeBatch.of(["0"], ["0"]))
    sweep_rows = sweep_rows_of(graph)
    for step in range(30):
        users, items = rng.integers(8 * step + 1, size=200), rng.zipf(1.4, 200) % 90
        weights = rng.choice([1, 2.5, -9], 200, p=[0.1, 0.1, 0.8] if step % 5 == 4 else None)
        graph.apply(EdgeBatch.of(users.astype(str).tolist(), items.astype(str).tolist(), weights))
        assert len(sweep_rows.layout.keys) >= sweep_rows.layout.offsets[-1] + FORESIGHT
        rows = graph.rows("item")
        *pairs, truth = rows.edges(rows.nodes())
        assert held_edges(sweep_rows) == pytest.approx(
            dict(zip(zip(*pairs, strict=True), truth, strict=True))
        )
    assert rows.length.max() > 32


def test_slabs_are_laid_out_anew_once_the_graph_has_outgrown_their_order():
    graph = Graph()
    graph.apply(EdgeBatch.of(["a", "b"], ["x", "y"]))
    sweep_rows = sweep_rows_of(graph)
    graph.apply(EdgeBatch.of(["a", "b"], ["y", "x"]))
    assert sweep_rows_of(graph) is sweep_rows
    graph.apply(EdgeBatch.of(["c"], ["x"]))
    assert sweep_rows_of(graph) is not sweep_rows
