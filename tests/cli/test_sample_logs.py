"""Real edit logs give the counts and the top 10 that other programs found."""

import json

import pytest
from commands import run_json
from tools import SAMPLES

if not SAMPLES.exists():
    pytest.skip("the sample logs are not present", allow_module_level=True)

EXPECTED = json.loads((SAMPLES / "expected.json").read_text("utf-8"))["edits"]
DUMP = "aawiki-20260101-pages-meta-history.xml"
EXPECTED[f"{DUMP}.7z"] = EXPECTED[f"{DUMP}.bz2"]
FLAGS = {"cocktails.csv": ["--user-column", "contributor_id"]}
COUNTS = ("users", "items", "edges", "weight")


@pytest.mark.parametrize("name", EXPECTED)
def test_a_log_gives_its_counts_and_its_top_ten(name):
    expected, source = EXPECTED[name], ["--file", SAMPLES / "edits" / name, *FLAGS.get(name, [])]
    stats = run_json("stats", *source)
    assert [stats[count] for count in COUNTS] == [expected[count] for count in COUNTS]
    if top := expected.get("top"):
        results = run_json("top", *source, "--item", top["item"])["results"]
        found, scores = ({r["id"]: r["score"] for r in rows} for rows in (results, top["results"]))
        assert found == pytest.approx(scores, rel=1e-3)
        assert list(found.values()) == pytest.approx(list(scores.values()), rel=1e-3)
