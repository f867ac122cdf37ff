"""The short cut for blocks of whole numbers gives what the general reader does, errors too."""

import random

import pytest

from nearflow.formats.files import content
from nearflow.formats.graphs import edge_list, read_graph
from nearflow.schemas.errors import BadInput

ODD_CELLS = ["007", "", "-1", "1.5", "1e2", "x", "4294967295", "4294967296", "9" * 25, "61", "0"]
ODD_ROWS = ["", "# a comment", "1", "1 2", "1 2 3 4", " 1 2 3", "1  2 3", "1 2 3 "]
HEADS = {
    "list": ("", " "),
    "tabs": ("", "\t"),
    "csv": ("source,target,weight\n", ","),
    "mtx": ("%%MatrixMarket matrix coordinate integer general\n60 60 300\n", " "),
}


def text_of(kind, seed):
    rng, (head, delimiter) = random.Random(seed), HEADS[kind]
    rows = [[str(rng.randint(1, 60)) for _ in range(3)] for _ in range(300)]
    if seed % 3 == 1:
        rows[rng.randrange(100, 300)][rng.randrange(3)] = ODD_CELLS[seed // 3 % len(ODD_CELLS)]
    elif seed % 3 == 2:
        rows[rng.randrange(100, 300)] = ODD_ROWS[seed // 3 % len(ODD_ROWS)].split(" ")
    return head + "\n".join(map(delimiter.join, rows))


def outcome(path):
    notes = []
    try:
        graph = read_graph(path, arcs=True, note=notes.append)
    except BadInput as error:
        return str(error)
    return [array.tolist() for array in (*graph.csr, graph.lengths, graph.ids)], notes


@pytest.mark.parametrize("kind", HEADS)
def test_it_changes_nothing(kind, tmp_path, monkeypatch):
    path, real, taken = tmp_path / "graph", edge_list.read_numerals, set()

    def noted(block, layout):
        taken.add((columns := real(block, layout)) is not None)
        return columns

    monkeypatch.setattr(content, "CHUNK_BYTES", 400)
    for seed in range(66):
        path.write_text(text_of(kind, seed))
        monkeypatch.setattr(edge_list, "read_numerals", lambda block, layout: None)
        expected = outcome(path)
        monkeypatch.setattr(edge_list, "read_numerals", noted)
        assert outcome(path) == expected, seed
    assert taken == {False, True}
