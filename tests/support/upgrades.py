"""What a graph of the released version must still say and do, asked over HTTP.

A *legacy* is a dict of what that version was given and what it answered: `settings`, `keyed`
(writes with their receipts) and `answers`.
"""

import json
import shutil
from base64 import b64decode
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from servers import get, post, served

from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded

FIXTURES = Path(__file__).parents[1] / "upgrade" / "format-1"
TOPS = [
    "/v1/top?item=page1&k=50",
    "/v1/top?item=page4&to=user&k=50",
    "/v1/top?user=u1&k=50&explain=3",
]
STATS = "users", "items", "edges", "weight", "position", "window", "half_life", "now"


def inherit(name, tmp_path):
    legacy = json.loads((FIXTURES / f"{name}.json").read_text())
    return legacy, shutil.copytree(FIXTURES / name, tmp_path / name)


def format_of(data):
    return int((data / "format").read_text().split()[-1])


@contextmanager
def opened(data, legacy):
    with closing(Embedded(Settings(**legacy["settings"]), data)) as runtime, served(runtime) as url:
        yield url


def ask(url, target):
    status, document = get(url, target)
    assert status == 200, (target, document)
    return document


def send(url, body, key=None):
    """Post JSON rows, or a binary body in base 64, and return the receipt."""
    body = b64decode(body) if isinstance(body, str) else body
    status, receipt = post(url, "/v1/edges", body, {"Idempotency-Key": key} if key else {})
    assert status == 200, (key, receipt)
    return receipt


def answers(url, position):
    stats = ask(url, f"/v1/stats?after={position}")
    found = {"stats": {name: stats.get(name, 0) for name in STATS}}
    found["replay"] = ask(url, "/v1/replays/half")
    for target in TOPS:
        found[target] = scores = {}
        for result in ask(url, target)["results"]:
            scores[result["id"]] = result["score"]
            scores |= {f"{result['id']} via {v['id']}": v["share"] for v in result.get("via", [])}
    return found


def require_answers(url, expected):
    for name, found in answers(url, expected["stats"]["position"]).items():
        wanted = expected[name]
        if name != "replay":
            wanted = pytest.approx(wanted, rel=1e-3 if name in TOPS else 1e-12)
        assert found == wanted, (name, found, wanted)


def write_more(url, legacy, bodies):
    """Repeat old writes, finish the replay and add an edge. Return the answers after that."""
    before = legacy["answers"]["stats"]
    for write in legacy["keyed"]:
        assert send(url, write["body"], write["key"]) == write["receipt"], write
    require_answers(url, legacy["answers"])

    send(url, bodies["whole"])  # Four of its nine rows are new.
    receipt = send(url, [{"user": "u1", "item": "New", "weight": 3, "time": before["now"] or None}])
    after = answers(url, receipt["position"])
    faded = 1.0
    if before["half_life"]:
        faded = 2 ** ((1_700_000_600 - before["now"]) / before["half_life"])
    assert after["stats"]["weight"] == pytest.approx(before["weight"] + 3 + 4 * faded), after
    assert after["stats"]["now"] == before["now"]
    assert after["replay"]["rows"] == 9
    assert "New" in after[TOPS[0]]
    return after
