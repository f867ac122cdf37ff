import os
import subprocess
import sys
from math import comb

import numpy as np
import pytest
from census import census, graph_of_groups, irregular

from nearflow.algorithms.motifs import bicliques, counting, ranked, tally
from nearflow.algorithms.motifs.patterns import PATTERNS, induced_counts
from nearflow.graph.static.csr import from_edges
from nearflow.schemas.errors import TooLarge


def counted(graph, size=5, progress=lambda done: None):
    subgraphs = counting.count_subgraphs(graph, size, progress)
    induced = induced_counts(subgraphs)
    return {p.key: (induced[p.name], subgraphs[p.name]) for p in PATTERNS if p.name in subgraphs}


@pytest.mark.parametrize("seed", range(20))
def test_every_size_matches_brute_force(seed):
    groups = irregular(seed, 13), [1] * 13
    expected = census(*groups)
    for size in (3, 4, 5):
        wanted = {p.key: expected[p.key] for p in PATTERNS if p.nodes <= size}
        assert counted(graph_of_groups(*groups), size) == wanted


@pytest.mark.parametrize("matrix_degree", [0, 6, 64])
@pytest.mark.parametrize("seed", range(20, 28))
def test_counts_do_not_depend_on_the_method_for_each_node(monkeypatch, seed, matrix_degree):
    groups = irregular(seed, 13), [1] * 13
    graph, expected = graph_of_groups(*groups), census(*groups)
    monkeypatch.setattr(bicliques, "MATRIX_DEGREE", matrix_degree)
    for first_hub in range(14):
        monkeypatch.setattr(counting, "choose_first_hub", lambda graph, hub=first_hub: hub)
        assert counted(graph) == expected


@pytest.mark.parametrize("seed", range(6))
def test_threads_share_graphs_whose_rows_take_several_words(monkeypatch, seed):
    monkeypatch.setattr(tally, "CORES", 4)
    rng = np.random.default_rng(seed)
    joined = np.array(irregular(seed, 8)) | np.diag(rng.random(8) < 0.5)
    groups = joined.tolist(), rng.integers(1, 50, 8).tolist()
    assert counted(graph_of_groups(*groups)) == census(*groups)


def test_a_star_is_counted_past_64_bits():
    stars = comb(200_000, 4)
    assert stars > 2**64
    assert counted(graph_of_groups([[0, 1], [1, 0]], [1, 200_000]))["G29"] == (stars, stars)


@pytest.mark.parametrize(
    ("joined", "sizes"),
    [
        pytest.param([[0, 1], [1, 0]], [2, 10**6], id="two hubs"),
        pytest.param([[0, 1], [1, 0]], [5, 200_000], id="five hubs"),
        pytest.param([[1, 1], [1, 0]], [4, 200_000], id="adjacent hubs"),
        pytest.param([[0, 1, 1], [1, 0, 1], [1, 1, 1]], [515, 517, 2], id="rows of two blocks"),
        pytest.param([[1]], [70], id="a clique"),
        pytest.param([[1]], [2], id="one edge"),
        pytest.param([[0]], [5], id="no edges"),
        pytest.param([[0]], [0], id="no nodes"),
    ],
)
def test_extreme_graphs_are_exact(joined, sizes):
    assert counted(graph_of_groups(joined, sizes)) == census(joined, sizes)


def test_a_cpu_without_vector_popcount_gets_the_same_counts(tmp_path):
    script = (
        "from census import *; from nearflow.algorithms.motifs.counting import count_subgraphs;"
        "print(count_subgraphs(graph_of_groups(irregular(1, 90), [1] * 90), 4, float))"
    )
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    environment = {**os.environ, **settings, "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    here = counting.count_subgraphs(graph_of_groups(irregular(1, 90), [1] * 90), 4, float)
    assert printed == f"{here}\n"


@pytest.mark.parametrize("size", [3, 4, 5])
def test_progress_rises_to_one(monkeypatch, size):
    monkeypatch.setattr(tally, "CORES", 1)
    heard = []
    counted(graph_of_groups([[0, 1], [1, 0]], [2, 20_000]), size, heard.append)
    assert heard == sorted(heard)
    assert (heard[0], heard[-1]) == (0, 1)
    assert max(np.diff(heard)) < 0.2


def test_a_listener_that_raises_stops_the_count():
    def cancel(done):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        counted(graph_of_groups([[0, 1], [1, 0]], [2, 20_000]), 5, cancel)


def test_too_many_edges_are_refused(monkeypatch):
    monkeypatch.setattr(ranked, "MAX_EDGES", 2)
    with pytest.raises(TooLarge, match="at most 2 edges, and the graph has 3"):
        counted(from_edges(3, [0, 1, 2], [1, 2, 0])[0])
