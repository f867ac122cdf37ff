"""`evaluate` against metrics worked out from a direct solve, and what tuning may look at."""

import math

import numpy as np
import pytest
from commands import run, run_json
from dataflow import batch_of
from oracle import Oracle

from nearflow.analysis.evaluation import Marks
from nearflow.analysis.holdout import hold_out
from nearflow.analysis.tuning import Tuner
from nearflow.schemas.batch import EdgeBatch


def niches(rng, count=2500):
    """Users keep to their own niche, apart from some heavy items that anyone may have."""
    users, is_heavy = rng.integers(150, size=count), rng.random(count) < 0.2
    own = 50 + 20 * (users % 10) + rng.integers(20, size=count)
    items = np.where(is_heavy, rng.integers(50, size=count), own)
    weights = rng.uniform(1, 2, count) * np.where(is_heavy, 8, 1)
    return [(f"u{u}", f"i{i}", w) for u, i, w in zip(users, items, weights, strict=True)]


def save(path, edges):
    path.write_text("user,item,weight\n" + "".join("{},{},{}\n".format(*edge) for edge in edges))
    return path


def rows(log):
    batch = EdgeBatch.join(log)
    return list(
        zip(batch.users.to_pylist(), batch.items.to_pylist(), batch.times.tolist(), strict=True)
    )


def marks(training, test, k, scores_for):
    recalls, ndcgs = [], []
    for user in {user for user, *_ in training} & {user for user, *_ in test}:
        seen, wanted = ({item for u, item, _ in edges if u == user} for edges in (training, test))
        scores = scores_for(user)
        best = sorted(scores.keys() - seen, key=lambda item: (-scores[item], item))[:k]
        gain = sum(1 / math.log2(rank + 2) for rank, item in enumerate(best) if item in wanted)
        recalls.append(len(wanted.intersection(best)) / len(wanted))
        ndcgs.append(gain / sum(1 / math.log2(rank + 2) for rank in range(min(k, len(wanted)))))
    return {"recall": np.mean(recalls), "ndcg": np.mean(ndcgs)}


def test_recall_and_ndcg_are_those_of_a_direct_solve_and_of_the_most_popular(tmp_path):
    edges = niches(np.random.default_rng(0), 1200)
    training, test = edges[:900], [*edges[900:], ("stranger", "i1", 1), ("u1", "unheard of", 1)]
    oracle = Oracle(training)
    degrees = oracle.degrees("item")

    def discounted(user):
        scores = oracle.scores([("user", user)], "item", 0.4)
        return {item: score / degrees[item] ** 0.3 for item, score in scores.items()}

    files = save(tmp_path / "a.csv", training), "--test", save(tmp_path / "b.csv", test)
    report = run_json("evaluate", *files, "-k", 3, "--restart", 0.4, "--discount", 0.3)
    wanted = marks(training, test, 3, discounted)
    assert {name: report[name] for name in wanted} == pytest.approx(wanted, abs=1e-3)
    assert report["baseline"] == pytest.approx(marks(training, test, 3, lambda user: degrees))
    assert (report["restart"], report["discount"]) == (0.4, 0.3)


def test_tuning_helps_and_chooses_the_same_whatever_the_test_file(tmp_path):
    edges = niches(np.random.default_rng(1))
    training, test = save(tmp_path / "a.csv", edges[:2000]), save(tmp_path / "b.csv", edges[2000:])
    other = save(tmp_path / "c.csv", [(f"u{user}", "i1", 1) for user in range(150)])
    tuned, misled = (
        run_json("evaluate", training, "--test", t, "--tune", "-k", 10) for t in (test, other)
    )
    assert tuned["tuning"] == misled["tuning"] and tuned["flags"] == misled["flags"]
    assert tuned["discount"] > 0
    assert tuned["recall"] > run_json("evaluate", training, "--test", test, "-k", 10)["recall"]
    assert (
        "Serve with: nearflow serve --restart 0.2 "
        in run("evaluate", training, "--tune", "--restart", 0.2).stdout
    )


@pytest.mark.parametrize(("gain", "wanted"), [(-0.05, 0), (0.001, 0), (0.3, 0.4)])
def test_a_discount_is_chosen_only_if_it_clearly_helps(gain, wanted):
    noise = np.random.default_rng(0).normal(0, 0.1, 400)

    def measure(choice):
        height = 0.4 - abs(choice.discount - 0.4)
        recalls = 0.5 - abs(choice.restart - 0.5) + height * (gain + noise - noise.mean())
        return Marks(recalls, recalls)

    assert Tuner(measure).tune(0.15) == (0.5, wanted)


def test_the_latest_rows_are_held_out_and_a_basket_stays_together():
    times = [5, 1, 9, 9, 2, 3, 9, 4, np.nan, 6]
    log = EdgeBatch.of(list("abcdefghij"), list("xxxxxxxxxx"), None, times)
    split = hold_out([log[:4], log[4:]], 0.2, seed=0)
    assert [user for user, *_ in rows(split.test)] == list("cdg")
    assert [user for user, *_ in rows(split.training)] == list("abefhij")


def test_without_times_a_seeded_share_of_the_pairs_is_held_out_with_all_their_rows():
    log = batch_of(niches(np.random.default_rng(2)))

    def pairs(seed):
        split = hold_out([log[:700], log[700:]], 0.25, seed)
        assert sum(map(len, [*split.training, *split.test])) == len(log)
        return [{row[:2] for row in rows(part)} for part in split[:2]]

    kept, held = pairs(1)
    assert not kept & held and len(held) == round(0.25 * len(kept | held))
    assert pairs(1)[1] == held != pairs(2)[1]


@pytest.mark.parametrize("edges", [[], [("ann", "Tea", 1)]])
def test_a_log_with_nothing_to_predict_is_refused(edges, tmp_path):
    done = run("evaluate", save(tmp_path / "a.csv", edges))
    assert done.returncode == 2 and "no user has both" in done.stderr
