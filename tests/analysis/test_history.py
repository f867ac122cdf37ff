"""`top --every` against a graph that is built anew for each step."""

import csv
from xml.etree import ElementTree

import numpy as np
import pytest
from commands import run, run_json
from dataflow import batch_of
from oracle import Oracle, assert_promise
from pyarrow import parquet

from nearflow.analysis.history import history
from nearflow.operators.offline import Offline
from nearflow.schemas.query_request import query_of
from nearflow.schemas.settings import Settings

LOG = """user,item,time
bob,=<Jam>&,2024-03-20
ann,Milk,2024-01-01
ann,Tea,2024-02-10
bob,Tea,2024-03-20
"""


@pytest.mark.parametrize("shape", [{}, {"window": 25}, {"half_life": 30}])
def test_each_step_has_the_rows_up_to_its_time(shape):
    rng = np.random.default_rng(0)
    times = np.sort(np.append(rng.integers(100, size=250), rng.integers(400, 450, size=150)))
    rows = [(f"u{rng.integers(25)}", f"i{rng.integers(30)}", 1.0, time) for time in times]
    log, engine = batch_of(rows), Offline(Settings(**shape))
    moments = list(history(engine, [log[:90], log[90:]], query_of(item="i3", discount=0.5), 20))
    assert [time for time, _ in moments] == [*range(times[0] + 20, times[-1], 20), times[-1]]
    for now, answer in moments:
        oracle = Oracle(
            (user, item, 2 ** ((time - now) / shape.get("half_life", np.inf)))
            for user, item, _, time in rows
            if now - shape.get("window", np.inf) < time <= now
        )
        degrees = oracle.degrees("item")
        scores = oracle.scores([("item", "i3")], "item") if "i3" in degrees else {}
        assert_promise(answer.results, {id: p / degrees[id] ** 0.5 for id, p in scores.items()}, 10)


def test_the_steps_are_saved_and_drawn_with_ids_as_text(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    asked = "top", "--file", tmp_path / "log.csv", "--item", "Tea", "--every", "30d"
    shown = run(*asked, "--out", tmp_path / "a.csv", "--plot", tmp_path / "a.svg").stdout
    assert "=<Jam>&" in shown and "2024-01-31 to 2024-03-20" in shown
    with (tmp_path / "a.csv").open() as file:
        assert [row[:3] for row in csv.reader(file)] == [
            ["time", "rank", "id"],
            ["2024-03-01T00:00:00Z", "1", "Milk"],
            ["2024-03-20T00:00:00Z", "1", "'=<Jam>&"],
            ["2024-03-20T00:00:00Z", "2", "Milk"],
        ]
    assert {"=<Jam>&", "Milk", "Closest to Tea"} <= set(
        ElementTree.parse(tmp_path / "a.svg").getroot().itertext()
    )
    steps = run_json(*asked, "--out", tmp_path / "a.parquet")["steps"]
    assert [len(step["results"]) for step in steps] == [0, 1, 2]
    assert parquet.read_table(tmp_path / "a.parquet")["id"].to_pylist() == [
        "Milk",
        "=<Jam>&",
        "Milk",
    ]


@pytest.mark.parametrize(
    ("log", "item", "every", "reason"),
    [
        (LOG, "tea", "30d", "did you mean 'Tea'"),
        (LOG, "Tea", "1s", "over 100,000 steps"),
        ("user,item\nann,Tea\n", "Tea", "30d", "needs the edges' times"),
    ],
    ids=["seed", "steps", "times"],
)
def test_what_cannot_be_followed_is_refused_and_no_file_is_left(log, item, every, reason, tmp_path):
    (tmp_path / "log.csv").write_text(log)
    done = run(
        "top",
        "--file",
        tmp_path / "log.csv",
        "--item",
        item,
        "--every",
        every,
        "--out",
        tmp_path / "a",
    )
    assert done.returncode == 2 and reason in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]
