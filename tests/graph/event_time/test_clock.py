"""The graph is a function of the log, and wrong times in that log do no lasting harm."""

import json
import time
from datetime import UTC, datetime
from itertools import pairwise
from urllib.request import urlopen

import numpy as np
import pytest
from commands import run_json
from dataflow import Dataflow, batch_of
from servers import get, post, served
from states import reopened

from nearflow import Client, Engine
from nearflow.graph.admission import admit
from nearflow.graph.state import capture
from nearflow.schemas.records import Logged, Settle, Write

DAY, START = 86400.0, 1.7e9
BUSY = [(f"u{n}", f"p{n % 50}", 1, START + n) for n in range(500)]
QUIET_TAIL = "user,item,time\nann,Tea,2020-01-01\nbob,Tea,2020-01-02\nbob,Milk,2020-01-03\n"
QUIET_TAIL += "cyd,Rye,2024-06-01\n"


def held(graph):
    users, items, weights = graph.rows("user").edges(graph.rows("user").nodes())
    names = graph.names["user"].of(users).to_pylist(), graph.names["item"].of(items).to_pylist()
    return dict(zip(zip(*names, strict=True), weights, strict=True))


def unruly_log(rng, count=400):
    """Rows with their arrivals: late, deleting, leaping, wrongly dated, undated. None settles."""
    now, log = START, []
    for _ in range(count):
        now += rng.exponential(2) + 900 * (rng.random() < 0.02)
        error = rng.choice(
            [0, -rng.exponential(40), 700, 1e6, -1e6, np.nan], p=[0.6, 0.3, *[0.025] * 4]
        )
        weight = rng.choice([1, 2, 0.1, 0, -1, -1, -3])
        row = (f"u{rng.integers(4)}", f"p{rng.integers(3)}", weight, now + error)
        log.append(
            (None if rng.random() < 0.01 else row, now + rng.choice([0, 2000], p=[0.9, 0.1]))
        )
    return log


def apply(view, part):
    records = [Logged.of(Write(batch_of([row])) if row else Settle(), at) for row, at in part]
    for step in admit(view, records).steps:
        view.apply(step)


@pytest.mark.parametrize(
    "times", [{"window": 100}, {"half_life": 3}, {"window": 60, "half_life": 2}], ids=str
)
@pytest.mark.parametrize("seed", range(6))
def test_any_regrouping_of_a_log_gives_the_same_graph(times, seed):
    rng = np.random.default_rng(seed)
    log, single, after = unruly_log(rng), Dataflow(**times).view, [None]
    for entry in log:
        apply(single, [entry])
        after.append((held(single.graph), capture(single).timeline))
    for cuts in (0, 8, 80):
        view = Dataflow(**times).view
        for start, end in pairwise([0, *np.unique(rng.integers(1, len(log), cuts)), len(log)]):
            view = reopened(view)
            apply(view, log[start:end])
            assert held(view.graph) == pytest.approx(after[end][0], rel=1e-9, abs=0)
            assert (view.position, view.graph.timeline) == (end, after[end][1])


@pytest.mark.parametrize("seed", range(10))
def test_a_window_equals_adding_up_each_pairs_rows_after_every_row(seed):
    rng, graph, now, chains = np.random.default_rng(seed), Dataflow(window=30).view.graph, 0, {}
    rows = [
        (
            str(rng.integers(3)),
            "p",
            float(rng.choice([1, 2, -1, -2])),
            n - rng.integers(40) * (n > 3),
        )
        for n in range(300)
    ]
    for start in range(0, len(rows), 25):
        for user, item, weight, at in rows[start : start + 25]:
            now, weights = max(now, at), {}
            chains.setdefault((user, item), []).append((weight, at))
            for pair, chain in chains.items():
                total = 0
                for weight, at in chain:
                    total = max(total + weight * (at > now - 30), 0)
                if total:
                    weights[pair] = total
                else:
                    chain.clear()
        graph.apply(batch_of(rows[start : start + 25]))
        assert held(graph) == weights


def test_a_late_delete_holds_when_writes_are_joined():
    with Engine(window=100) as engine:
        engine.add([("a", "x", 1, 80), ("a", "x", -1, 10), ("b", "y", 1, 120)])
        assert engine.stats().edges == 1


SPELLINGS = {
    "milliseconds": lambda t: int(t * 1e3),
    "microseconds": lambda t: int(t * 1e6),
    "nanoseconds": lambda t: int(t) * 10**9,
    "a number in quotes": lambda t: str(int(t * 1e3)),
    "MediaWiki's": lambda t: f"{datetime.fromtimestamp(t, UTC):%Y%m%d%H%M%S}",
    "MediaWiki's as a number": lambda t: int(f"{datetime.fromtimestamp(t, UTC):%Y%m%d%H%M%S}"),
    "a mail's": lambda t: f"{datetime.fromtimestamp(t, UTC):%a, %d %b %Y %H:%M:%S GMT}",
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_every_way_in_reads_a_time_as_the_file_readers_do(spell, tmp_path):
    def rows(first):
        return [{"user": "a", "item": "x", "time": spell(START + first + n)} for n in range(5)]

    (path := tmp_path / "edges.jsonl").write_text("\n".join(map(json.dumps, rows(600))))
    with Engine(window="30d") as engine, served(engine._runtime) as url, Client(url) as client:
        engine.add(BUSY)
        ways = [
            lambda: engine.load(path),
            lambda: engine.add(rows(700)),
            lambda: client.add(rows(800)),
            lambda: post(url, "/v1/edges", rows(900)),
        ]
        for count, way in enumerate(ways):
            way()
            assert (engine.stats().edges, engine.stats().now) == (501, START + 604 + 100 * count)


@pytest.mark.parametrize("times", [{"window": "30d"}, {"half_life": "7d"}], ids=str)
@pytest.mark.parametrize("wrong", [START + 400 * DAY, 4e9, 9e10], ids=["past", "2096", "4821"])
@pytest.mark.parametrize("place", [0, 250, 500])
def test_a_few_wrong_times_destroy_nothing(times, wrong, place):
    if place == 0 and wrong < time.time():
        wrong = 4e9  # At the very start, such times are as likely to be the right ones.
    rows = [*BUSY[:place], *[(f"w{n}", "p0", 1, wrong + n) for n in range(5)], *BUSY[place:]]
    with Engine(**times) as engine:
        engine.add(rows)
        assert engine.stats().ahead == (5 if place == 500 else 0)
        engine.add([("later", "p0", 1, START + 600)])
        stats = engine.stats()
        assert (stats.edges, stats.now, stats.dropped, stats.ahead) == (506, START + 600, 0, 0)
        assert stats.weight == pytest.approx(506, rel=1e-2)


def test_a_producer_in_another_time_zone_does_not_empty_a_live_window():
    view = Dataflow(window=1800).view
    for n in range(300):
        apply(view, [((f"u{n}", "p", 1, START + n + 5400 * (n % 10 == 9)), START + n)])
    assert (view.graph.edge_count(), view.graph.timeline.dropped) == (300, 0)


def test_a_live_stream_goes_on_at_once_after_a_long_silence():
    view = Dataflow(window=600).view
    apply(view, [(row, row[-1]) for row in [*BUSY, ("late", "p", 1, START + DAY)]])
    assert list(held(view.graph)) == [("late", "p")]


def test_one_wrong_time_in_a_quiet_log_does_not_hold_the_clock():
    days = [0, 100, 200, 300, 400, 4000, 410, 420]
    with Engine(window="30d") as engine:
        engine.add([(f"u{day}", "p", 1, day * DAY) for day in days])
        assert (engine.stats().now, engine.stats().dropped) == (420 * DAY, 0)


def test_edges_dropped_for_their_age_are_counted_and_shown():
    with Engine(window="30d") as engine, served(engine._runtime) as url:
        engine.add([*BUSY, *[("old", "p0", 1, START - 40 * DAY)] * 3])
        assert get(url, "/v1/stats")[1]["dropped"] == 3
        assert "nearflow_edges_dropped_total 3.0" in urlopen(f"{url}/metrics").read().decode()


@pytest.mark.parametrize("way", ["file", "load", "client", "replay"])
@pytest.mark.parametrize("busy", [0, 200])
def test_the_end_of_a_file_settles_its_last_times(way, busy, tmp_path):
    (path := tmp_path / "quiet.csv").write_text(QUIET_TAIL + "dan,Tea,2020-01-03\n" * busy)
    with Engine(window="30d") as engine, served(engine._runtime) as url, Client(url) as client:
        if way == "file":
            stats = run_json("stats", "--file", path, "--window", "30d")
        else:
            if way == "replay":
                run_json("replay", path, "--url", url)
            else:
                (engine if way == "load" else client).load(path)
            stats = get(url, "/v1/stats")[1]
    assert (stats["edges"], stats["now"], stats["position"]) == (1, 1717200000, 4 + busy + 1)
