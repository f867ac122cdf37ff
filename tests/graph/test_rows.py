import ast
from pathlib import Path

import numpy as np
import pytest
from dataflow import batch_of

from nearflow.graph.adjacency import Adjacency
from nearflow.graph.rows import neighbours_at
from nearflow.graph.store import Graph

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("seed", range(4))
def test_a_share_of_a_row_leads_to_the_neighbour_that_a_cumulative_sum_gives(seed):
    rng, graph = np.random.default_rng(seed), Graph()
    for step in range(12):
        users, items = rng.zipf(1.5, 400) % 40, rng.integers(900, size=400)
        weights = rng.choice(
            [1, 0.25, 64, -99], 400, p=[0.1, 0.1, 0.1, 0.7] if step % 4 == 3 else None
        )
        graph.apply(batch_of(zip(map(str, users), map(str, items), weights, strict=True)))
        adjacency = graph.adjacency["user"]
        for rows in (adjacency.rows, Adjacency.restore(adjacency.capture()).rows):
            nodes, shares = rng.choice(rows.nodes(), 300), rng.random(300)
            shares[:20] = np.resize([0, np.nextafter(1, 0)], 20)
            for node, share, found in zip(
                nodes, shares, neighbours_at(rows, nodes, shares), strict=True
            ):
                neighbours, own = rows.of(node)
                assert rows.degree[node] == own.sum()
                assert (
                    found == neighbours[np.searchsorted(own.cumsum(), share * own.sum(), "right")]
                )
    assert rows.length.max() > 100


def test_only_the_store_knows_where_a_row_starts():
    """All that takes `Rows` reads them through `rows.py`, so the store is free to change."""
    paths = [
        path
        for part in ("nearflow/algorithms", "operators")
        for path in (ROOT / part).rglob("*.py")
    ]
    readers = [path for path in paths if "nearflow.graph.rows" in path.read_text()]
    uses = [
        f"{path.name}:{node.lineno}"
        for path in readers
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Subscript)
        and getattr(node.value, "attr", None) in ("start", "neighbours", "weights", "running")
        and not ast.unparse(node).startswith("flows.start")
    ]
    assert len(readers) > 8 and uses == []
