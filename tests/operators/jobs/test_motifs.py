import csv
import io
import json
import random
from itertools import combinations
from math import comb

import pytest
from tools import SAMPLES

from nearflow.algorithms.motifs.patterns import PATTERNS
from nearflow.formats.graphs import read_graph
from nearflow.schemas.jobs import Motifs
from nearflow.services.jobs.execute import execute


def result_of(path, size, out=None):
    return execute("motifs", Motifs(size=size), read_graph(path), out, lambda done: None).result


def test_the_result_is_keyed_by_atlas_number(tmp_path):
    (tmp_path / "paw.txt").write_text("a b\nb c\nc a\nc d\n")
    assert result_of(tmp_path / "paw.txt", 3) == {
        "G6": {"name": "wedge", "induced": 2, "subgraphs": 5},
        "G7": {"name": "triangle", "induced": 1, "subgraphs": 1},
    }


def test_the_table_keeps_every_digit(tmp_path):
    (tmp_path / "star.txt").write_text("".join(f"hub leaf{n}\n" for n in range(200_000)))
    out = io.BytesIO()
    result_of(tmp_path / "star.txt", 5, out)
    rows = list(csv.DictReader(out.getvalue().decode().splitlines()))
    stars = str(comb(200_000, 4))
    assert len(rows) == 29
    assert rows[8] == {"pattern": "G29", "name": "4-star", "induced": stars, "subgraphs": stars}


@pytest.mark.skipif(not SAMPLES.exists(), reason="needs the public graphs")
def test_public_graphs_give_the_counts_of_other_programs():
    graphs = json.loads((SAMPLES / "expected.json").read_text())["graphs"]
    expected = {name: known["motifs"] for name, known in graphs.items() if "motifs" in known}
    assert expected
    for name, counts in expected.items():
        result = result_of(SAMPLES / "graphs" / name, 5)
        for row in result.values():
            del row["name"]
        assert result == counts, name


def test_a_bipartite_graph_splits_its_wedges_and_keeps_every_pattern(tmp_path):
    rng = random.Random(1)
    edges = sorted({(rng.randrange(30), int(12 * rng.random() ** 2)) for _ in range(120)})
    (tmp_path / "log.csv").write_text("user,item\n" + "".join(f"{u},{i}\n" for u, i in edges))
    result = result_of(tmp_path / "log.csv", 5, out := io.BytesIO())
    users, items = (sum(a[end] == b[end] for a, b in combinations(edges, 2)) for end in (0, 1))
    assert result["G6"]["centres"] == {"user": users, "item": items}
    assert result["G6"]["induced"] == users + items
    assert len(result) == len(out.getvalue().splitlines()) - 1 == 29
    occurring = {key for key, counts in result.items() if counts["subgraphs"]}
    assert occurring == {pattern.key for pattern in PATTERNS if pattern.is_bipartite}
