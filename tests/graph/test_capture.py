"""A capture reads the live graph, and yet gives it as it was, whatever happens meanwhile."""

import sys
from collections import Counter

import numpy as np
import pytest
from states import reopened, stored

from nearflow.graph import adjacency, pages
from nearflow.graph.event_time import window
from nearflow.graph.state import capture
from nearflow.graph.store import Graph
from nearflow.graph.view import Mapping, View
from nearflow.schemas.batch import EdgeBatch


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(adjacency, "STRETCH", 40)
    monkeypatch.setattr(adjacency, "OUTPACING", 1)
    monkeypatch.setattr("nearflow.graph.stored.PIECE", 64)
    monkeypatch.setattr(window, "PIECE", 4)


def view_of(graph):
    return View(graph, Mapping(0, "user", 1, np.zeros(0, np.int32)))


def some_rows(rng, step, weights):
    """The items drift, so that ids leave a window and their numbers are used again."""
    size = rng.integers(1, 120)
    users, items = rng.zipf(1.4, size) % 30, 3 * step + rng.integers(60, size=size)
    names = [f"u{n}" for n in users], [f"item {n}" for n in items]
    return EdgeBatch.of(*names, rng.choice(weights, size), np.full(size, float(step)))


def edges_of(graph, side):
    own, others, weights = graph.rows(side).edges(graph.rows(side).nodes())
    users, items = (own, others) if side == "user" else (others, own)
    pairs = zip(graph.names["user"].strings(users), graph.names["item"].strings(items), strict=True)
    return dict(zip(pairs, weights, strict=True))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("times", [{}, {"window": 6}, {"half_life": 0.5, "window": 9}], ids=str)
def test_writes_renames_and_erasures_leave_earlier_captures_alone(seed, times):
    rng, view, held = np.random.default_rng(seed), view_of(Graph(**times)), {}
    for step in range(150):
        view.graph.apply(some_rows(rng, step, [1, 2, -3] if step < 90 else [0.1, 1, -3]))
        if step % 11 == 0:
            view.graph.rename("user", f"u{rng.integers(9)}", f"u{rng.integers(9)}")
            view.graph.erase("user", f"u{rng.integers(30)}")
        if rng.random() < 0.15:
            held[step + rng.integers(1, 12)] = capture(view), stored(capture(view))
        if step in held:
            assert stored(held[step][0]) == held.pop(step)[1]


@pytest.mark.parametrize("seed", range(3))
def test_the_pool_is_compacted_and_widened_without_losing_an_edge(seed):
    rng, graph, truth = np.random.default_rng(seed), Graph(), Counter()
    for step in range(300):
        batch = some_rows(rng, step // 20, [1, 2, -2] if step < 250 else [2**24 + 1, 1])
        graph.apply(batch)
        ids = zip(batch.users.to_pylist(), batch.items.to_pylist(), strict=True)
        for pair, weight in zip(ids, batch.weights, strict=True):
            truth[pair] = max(truth[pair] + weight, 0)
        assert edges_of(graph, "user") == edges_of(graph, "item") == +truth
        rows = graph.rows("user")
        assert rows.degree.sum() == truth.total()
        assert (rows.start + rows.length)[rows.nodes()].max(initial=0) < 3 * len(+truth) + 200
        if step in (249, 299):
            widths = (each.adjacency["item"].is_wide for each in (graph, reopened_graph(graph)))
            assert set(widths) == {step == 299}


def test_only_the_pages_between_two_entries_are_given_back():
    array = np.ones(100_000, np.uint32)
    pages.give_back(array, 30_001, 90_001)
    assert array[:30_001].all() and array[90_001:].all()
    assert not array[50_000:70_000].any() or sys.platform != "linux"


def reopened_graph(graph):
    return reopened(view_of(graph)).graph
