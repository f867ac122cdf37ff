import gzip
from collections import Counter, defaultdict

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import example, given, settings
from hypothesis import strategies as st

from nearflow.cli.commands.generate import generate as command
from nearflow.loadgen import names
from nearflow.loadgen.wiki import MAX_USERS, OWN_TOPICS, generate
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput

USERS, ITEMS, EDITS = 4_995, 138_109, 773_541
TINY = ["--users", "30", "--items", "80", "--edits", "500"]


def columns(*size, seed):
    log = EdgeBatch.join(list(generate(*size, seed)))
    assert not list(log.faults())
    return log.users.to_pylist(), log.items.to_pylist(), log.times


@pytest.fixture(scope="module")
def small_wiki():
    return columns(USERS, ITEMS, EDITS, seed=1)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 200), st.integers(1, 200), st.integers(0, 1_000), st.integers(0, 2**70))
@example(1, 1, 0, 0)
@example(1, 1, 1_000, 0)
@example(200, 1, 0, 0)
@example(1, 200, 0, 0)
@example(200, 200, 0, 0)
def test_any_size_is_met_exactly_and_in_time_order(user_count, item_count, spare, seed):
    edits = max(user_count, item_count) + spare
    users, items, times = columns(user_count, item_count, edits, seed=seed)
    assert (len(set(users)), len(set(items)), len(times)) == (user_count, item_count, edits)
    assert np.all(np.diff(times) >= 0)


def test_the_default_size_is_met_exactly(small_wiki):
    users, items, times = small_wiki
    assert (len(set(users)), len(set(items)), len(times)) == (USERS, ITEMS, EDITS)


def test_most_users_are_casual_and_the_busiest_is_a_bot(small_wiki):
    edits = Counter(small_wiki[0])
    casual = [count for count in edits.values() if count <= 5]
    assert 0.58 < len(casual) / USERS < 0.62
    assert 0.01 < sum(casual) / EDITS < 0.02
    [(busiest, count)] = edits.most_common(1)
    assert busiest.endswith("Bot")
    assert count > 100_000


def test_a_quarter_of_edits_fall_outside_the_users_favourite_topics(small_wiki):
    topics = defaultdict(Counter)
    for user, item in zip(*small_wiki[:2], strict=True):
        topics[user][item.partition("/")[0]] += 1
    inside = sum(n for seen in topics.values() for _, n in seen.most_common(len(OWN_TOPICS)))
    assert 0.24 < 1 - inside / EDITS < 0.3


def test_about_half_of_the_edits_are_repeats(small_wiki):
    assert 0.45 < len(set(zip(*small_wiki[:2], strict=True))) / EDITS < 0.55


def test_a_few_pages_draw_many_of_the_edits(small_wiki):
    popular = Counter(small_wiki[1]).most_common(ITEMS // 100)
    assert sum(count for _, count in popular) > 0.2 * EDITS


def test_users_and_pages_arrive_until_the_end(small_wiki):
    for ids in small_wiki[:2]:
        assert len(set(ids[: EDITS * 9 // 10])) < 0.95 * len(set(ids))


def test_names_stay_distinct_when_the_words_run_out():
    numbers = np.arange(10_000)
    handles = names.editor_handles(numbers).to_pylist() + names.bot_handles(100).to_pylist()
    assert len(set(handles)) == 10_100
    assert len(names.page_titles(np.full(10_000, 3), numbers).unique()) == 10_000
    topics = np.arange(names.MAX_TOPICS)
    titles = names.page_titles(topics, np.zeros_like(topics)).to_pylist()
    assert len({title.partition("/")[0] for title in titles}) == names.MAX_TOPICS


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((10, 50, 49, 0), "at least 50"),
        ((50, 10, 49, 0), "at least 50"),
        ((0, 5, 5, 0), "users must be at least 1"),
        ((5, -1, 5, 0), "items must be at least 1"),
        ((5, 5, 5, -1), "seed must be at least 0"),
        ((MAX_USERS + 1, 5, 10**9, 0), "users must be at most"),
        ((5, 5, 10**30, 0), "edits must be at most"),
    ],
)
def test_an_impossible_size_is_refused_at_the_call(arguments, message):
    with pytest.raises(BadInput, match=message):
        generate(*arguments)


def run(*arguments):
    return CliRunner().invoke(command, [*TINY, *map(str, arguments)], catch_exceptions=False)


def test_the_command_writes_the_log_as_csv():
    rows = [f"{u},{i},{t:.0f}" for u, i, t in zip(*columns(30, 80, 500, seed=4), strict=True)]
    assert run("--seed", 4, "--out", "-").stdout.splitlines() == ["user,item,time", *rows]


def test_the_seed_alone_decides_the_bytes(tmp_path):
    def written(name, seed):
        run("--seed", seed, "--out", tmp_path / name)
        return (tmp_path / name).read_bytes()

    packed = written("a.csv.gz", seed=1)
    assert packed == written("b.csv.gz", seed=1)
    assert packed[4:8] == bytes(4)  # The gzip header's timestamp.
    assert gzip.decompress(packed) == written("c.csv", seed=1) != written("d.csv", seed=2)


def test_a_refused_size_leaves_the_old_file_alone(tmp_path):
    out = tmp_path / "edits.csv"
    out.write_text("precious")
    with pytest.raises(BadInput, match="cannot cover"):
        run("--edits", 3, "--out", out)
    assert out.read_text() == "precious"


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(BadInput, match=r"cannot write .*nowhere"):
        run("--out", tmp_path / "nowhere" / "edits.csv")
