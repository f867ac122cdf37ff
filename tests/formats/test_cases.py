"""Small made-up files in the layouts of real ones give the counts in cases/expected.json."""

import json
from pathlib import Path

import click
import pytest
from edge_files import reading_of

from nearflow.cli.flags.reading import input_options
from nearflow.formats.edges import read_edges
from nearflow.schemas.errors import BadInput

CASES = Path(__file__).with_name("cases")
EXPECTED = json.loads((CASES / "expected.json").read_text())
DAY = 86_400


@click.command()
@click.option("--window")
@click.option("--half-life")
@input_options
def parse(window, half_life, reading):
    return reading, window and int(window.removesuffix("d")) * DAY


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_gives_its_counts_and_says_how_it_was_read(name):
    expected, notes = EXPECTED[name], []
    options, window = parse(expected.get("flags", []), standalone_mode=False)
    rows = reading_of(read_edges(CASES / name, options, note=notes.append), notes).rows
    assert any(f"first edge is user {rows[0][0]!r}, item {rows[0][1]!r}" in n for n in notes)
    if window:
        rows = [row for row in rows if row[3] > max(row[3] for row in rows) - window]
    users, items, weights, _ = zip(*rows, strict=True)
    counts = {"users": len(set(users)), "items": len(set(items)), "weight": sum(weights)}
    counts["edges"] = len({row[:2] for row in rows})
    assert all(count == expected.get(key, count) for key, count in counts.items()), counts


def test_adjacency_lists_without_their_flag_are_refused_or_pointed_out():
    with pytest.raises(BadInput, match="--format adjacency"):
        list(read_edges(CASES / "adjacency-ragged.txt"))
    notes = []
    list(read_edges(CASES / "adjacency.txt", note=notes.append))
    assert "--format adjacency" in notes[1]
