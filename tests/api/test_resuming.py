"""With `resume`, each row of a log counts once, however the log grows and the loads break off."""

import gzip
from collections import Counter
from contextlib import closing, contextmanager
from hashlib import sha256

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from servers import served

from nearflow import Client, Conflict, Engine, NearflowError, Unavailable
from nearflow.cli.main import nearflow
from nearflow.loadgen.destinations import ServerDestination
from nearflow.loading import EdgeFile, EdgeLog
from nearflow.resuming import new_rows
from nearflow.row_digests import digest_of, prefixes
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.reading import ReadOptions
from nearflow.schemas.records import Piece, Write

NAMES = ["user", "item", "weight", "time"]
RNG = np.random.default_rng(5)
ROWS = [
    (f"u{RNG.integers(9)}", f"page{RNG.integers(10, 30)}", 1 + n % 3, 1_700_000_000 + int(time))
    for n, time in enumerate(RNG.permutation(60))
]


def text_of(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [NAMES[: len(rows[0])], *rows])


def written(path, rows):
    path.write_text(text_of(rows))
    return path


def weights(rows):
    return dict(Counter(row[:2] for row in rows for _ in range(row[2] if row[2:] else 1)))


def edges_of(graph):
    return {(row["user"], row["item"]): row["weight"] for row in graph.edges().to_pylist()}


@pytest.fixture(params=[None, "30d"], ids=["as written", "sorted"])
def engine(request):
    with Engine(window=request.param) as engine:
        yield engine


@pytest.fixture
def url(engine):
    with served(engine._runtime) as url:
        yield url


@pytest.fixture
def replay(url):
    def run(*arguments):
        command = ["replay", *map(str, arguments), "--url", url]
        return CliRunner().invoke(nearflow, command, catch_exceptions=False).stderr

    return run


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


@contextmanager
def breaking(owner, method, writes, failure):
    """Cut rows into small writes, and fail after some of them."""
    original, left = getattr(owner, method), iter(range(writes))

    def send(self, record):
        if next(left, None) is None:
            self.flush() if hasattr(self, "flush") else None
            raise failure
        return original(self, record)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nearflow.sending.PORTION_BYTES", 200)
        patch.setattr(owner, method, send)
        yield


def test_a_digest_does_not_depend_on_the_batches():
    rows = EdgeBatch.of(*zip(*ROWS, strict=True), item_tags=[""] * 59 + ["hot"])
    parts = [EdgeBatch.of(*zip(*ROWS[:7], strict=True)), rows[7:7], rows[7:]]
    assert digest_of(*parts) == digest_of(rows)
    found = prefixes(parts, [1, 8, 60, 61])
    assert {n: p.body for n, p in found.items()} == {
        n: digest_of(rows[: n - 1]) for n in (1, 8, 60)
    }
    assert digest_of(EdgeBatch.of(["ab"], ["c"])) != digest_of(EdgeBatch.of(["a"], ["bc"]))


def test_a_log_may_grow_in_any_format_and_by_any_way_in(engine, url, replay, log):
    frame = pd.DataFrame(ROWS, columns=NAMES)
    dated = frame.assign(time=pd.to_datetime(frame["time"], unit="s"))
    engine.load(written(log, ROWS[:1]))
    replay(written(log, ROWS[:10]), "--resume")
    log.write_bytes(gzip.compress(text_of(ROWS[:20]).encode()))
    assert "cover 10 of its rows, and 10 are new" in replay(log, "--resume")
    dated[:30].to_parquet(log)
    assert engine.load(log, resume=True).accepted == 10
    dated[:40].to_json(log, orient="records", lines=True, date_format="iso")
    with Client(url) as client:
        assert [client.load(log, resume=True).accepted for _ in range(2)] == [10, 0]
    assert engine.load(dated, resume=True).accepted == 20
    assert edges_of(engine) == weights(ROWS)


def test_without_resume_everything_counts_again(engine, replay, log):
    engine.load(written(log, ROWS[:30]))
    engine.load(log)
    assert "All rows count as new" in replay(written(log, ROWS))
    assert edges_of(engine) == weights(ROWS[:30] * 2 + ROWS)


def test_each_of_several_files_may_grow_and_others_may_join(engine, replay, tmp_path):
    a, b, c = (tmp_path / name for name in "abc")
    replay(written(a, ROWS[:10]), written(b, ROWS[20:30]))
    replay(written(c, ROWS[40:]), written(b, ROWS[20:40]), written(a, ROWS[:20]), "--resume")
    assert edges_of(engine) == weights(ROWS)


def test_files_may_be_joined_into_one(engine, replay, tmp_path, log):
    replay(written(tmp_path / "a", ROWS[:10]), written(tmp_path / "b", ROWS[10:30]))
    for rows in (ROWS[:45], ROWS):
        replay(written(log, rows), "--resume")
        assert edges_of(engine) == weights(rows)


@pytest.mark.parametrize("cut", ["page77,25\n", "page77,25", "page77,2"])
def test_a_last_line_may_lack_its_newline_or_its_last_digit(engine, log, cut):
    start = "time,user,item,weight\n1700000000,ann,Tea,1\n1700000001,bob,"
    for end in (cut, "page77,25\n1700000002,cy,Jam,1\n", "page77,25\n1700000002,cy,Jam,1\n"):
        log.write_text(start + end)
        engine.load(log, resume=True)
    assert edges_of(engine) == {("ann", "Tea"): 1, ("bob", "page77"): 25, ("cy", "Jam"): 1}


def test_an_id_that_was_cut_off_is_taken_back(engine, log, caplog):
    for text in ("bob,Cof", "bob,Coff", "bob,Coffee\ncy,Jam\n"):
        log.write_text("user,item\nann,Tea\n" + text)
        engine.load(log, resume=True)
    assert "Row 2 was incomplete" in caplog.text
    assert set(edges_of(engine)) == {("ann", "Tea"), ("bob", "Coffee"), ("cy", "Jam")}


@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize(
    "changed", [ROWS[:10] + ROWS[11:], ROWS[:20], ROWS[:29] + ROWS[30:], ROWS[:9] + ROWS[8:]]
)
def test_a_log_that_has_changed_is_refused(log, changed, width):
    first = [row[:width] for row in ROWS[:30]]
    with Engine() as engine:
        engine.load(written(log, first))
        with pytest.raises(Conflict, match=r"read 30 rows of this log.*nothing was sent"):
            engine.load(written(log, [row[:width] for row in changed]), resume=True)
        assert edges_of(engine) == weights(first)


def test_another_log_is_said_to_be_new_even_if_its_first_pair_is_the_same(engine, log, caplog):
    days = [("ann", "Tea"), ("bob", "Jam")], [("ann", "Tea"), ("cy", "Bun")]
    for rows in (*days, *days):
        engine.load(written(log, rows), resume=True)
    assert caplog.text.count("all of its rows count as new") == 2
    assert edges_of(engine) == weights(days[0] + days[1])


@pytest.mark.parametrize("failure", [Unavailable("gone"), KeyboardInterrupt()])
def test_an_interrupted_load_says_how_far_it_got_and_carries_on(engine, url, log, failure):
    with Client(url) as client:
        for rows, resume in ((ROWS[:30], False), (ROWS[:45], True), (ROWS[:45], True)):
            with breaking(Client, "_submit", 2, failure), pytest.raises(type(failure)) as caught:
                client.load(written(log, rows), resume=resume)
            caught.match("rows were already sent; load it again with resume=True")
            if not resume:
                caught.match(f"{engine.stats().position} rows were")
        client.load(written(log, ROWS), resume=True)
    assert edges_of(engine) == weights(ROWS)


def test_a_second_load_that_was_interrupted_is_finished_too(engine, url, log):
    with Client(url) as client:
        client.load(written(log, ROWS), resume=True)
        with breaking(Client, "_submit", 2, Unavailable("gone")), pytest.raises(Unavailable):
            client.load(log)
        client.load(log, resume=True)
    assert edges_of(engine) == weights(ROWS * 2)


def test_an_interrupted_replay_needs_all_of_its_files(engine, replay, tmp_path):
    a, b = written(tmp_path / "a", ROWS[:20]), written(tmp_path / "b", ROWS[30:])
    with (
        breaking(ServerDestination, "send", 3, KeyboardInterrupt()),
        pytest.raises(NearflowError, match=r"interrupted \(at least \d+ rows.*same command"),
    ):
        replay(a, b)
    with pytest.raises(Conflict, match="interrupted replay of other files"):
        replay(written(a, ROWS[:30]), "--resume")
    replay(b, a, "--resume")
    assert edges_of(engine) == weights(ROWS)


@pytest.mark.parametrize("sent", [12, 30])
def test_a_replay_of_the_first_release_is_recognised_and_may_then_grow(log, sent):
    content = sha256(written(log, ROWS[:30]).read_bytes()).digest()
    id = sha256(sha256(content + b"[]").digest()).hexdigest()[:32]
    rows = EdgeBatch.of(*zip(*ROWS, strict=True))
    with Engine() as engine:
        engine._submit(Write(rows[:sent], piece=Piece(id, 0)))
        engine._submit(Write(rows[:0], piece=Piece(id, sent, last=sent == 30)))
        assert engine.load(log, resume=True).accepted == 30 - sent
        assert engine.load(written(log, ROWS), resume=True).accepted == 30
        assert edges_of(engine) == weights(ROWS)


def test_of_two_rival_resumes_only_the_first_counts(engine, log):
    engine.load(written(log, ROWS[:20]))
    slow = EdgeLog([EdgeFile(written(log, ROWS[:40]), ReadOptions(), print)])
    slow.check()
    (late,) = new_rows(slow, engine._destination(), print, print)
    engine.load(written(log, ROWS), resume=True)
    with pytest.raises(Conflict, match="meanwhile read this log up to row 60"):
        engine._send([late], engine._destination(), resume=True)
    assert edges_of(engine) == weights(ROWS)


def test_what_was_loaded_is_remembered_across_a_restart(tmp_path, log):
    for end in (20, 40, 60):
        with closing(Engine(data=tmp_path / "data")) as engine:
            assert engine.load(written(log, ROWS[:end]), resume=True).accepted == 20
