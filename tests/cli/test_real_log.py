"""The main job, end to end, on a month of Wikipedia edits."""

import json

import pytest
from clusters import eventually
from commands import run_json, serve, started
from servers import get
from tools import SAMPLES

LOG = SAMPLES / "edits" / "jodie-ml_wikipedia.txt"
COUNTS = ("users", "items", "edges", "weight")

pytestmark = pytest.mark.skipif(not LOG.exists(), reason="the JODIE log is not present")


@pytest.fixture(scope="module")
def expected():
    return json.loads((SAMPLES / "expected.json").read_text("utf-8"))["edits"][LOG.name]


def assert_same_results(answer, top):
    assert answer["results"] == [
        {"id": result["id"], "score": pytest.approx(result["score"], rel=1e-3)}
        for result in top["results"]
    ]


def test_top_answers_from_the_file_with_no_other_flag(expected):
    answer = run_json("top", "--file", LOG, "--item", expected["top"]["item"])
    assert_same_results(answer, expected["top"])


def test_a_server_answers_during_a_replay_and_is_right_after_it(expected):
    """The log comes through a pipe, so the replay cannot end before the queries are answered."""
    rows = LOG.read_text().splitlines(keepends=True)
    first_item, half = rows[0].split()[1], len(rows) // 2
    with serve() as (_, url), started("replay", "-", "--url", url, "--speed", 1e6) as replay:
        replay.stdin.writelines(rows[:half])
        replay.stdin.flush()
        eventually(lambda: get(url, "/v1/stats")[1]["position"])
        for mode in ("exact", "fast"):
            status, answer = get(url, f"/v1/top?item={first_item}&mode={mode}")
            assert status == 200 and 0 < answer["position"] <= half, answer
        _, errors = replay.communicate("".join(rows[half:]))
        assert replay.returncode == 0, errors
        _, stats = get(url, "/v1/stats")
        _, answer = get(url, f"/v1/top?item={expected['top']['item']}")
    assert [stats[name] for name in COUNTS] == [expected[name] for name in COUNTS]
    assert_same_results(answer, expected["top"])
