"""Whether `job top --pairs` finds one person behind two accounts.

Some busy users are each split in two, and the figures are the ranks of those pairs. The second
account gets either a random half of the user's rows or, which is harder to see, the later half.
"""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np
import pyarrow as pa

from nearflow.loadgen.bench import logs
from nearflow.loadgen.bench.measure import Figure
from nearflow.operators.jobs.pairs import closest_pairs
from nearflow.operators.offline import Offline
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.query_request import query_of
from nearflow.schemas.settings import Settings

TRIALS, SPLIT, BUSIEST, PAIRS = 10, 5, 30, 100
SUFFIX = " (second account)"
OPTIONS = (0, 0), (1, 0), (1, 3)  # discount, min_overlap


def run() -> Iterator[Figure]:
    return on_log(logs.generated(logs.SMALL)[:30_000])


def on_log(log: EdgeBatch) -> Iterator[Figure]:
    for by_time, halves in ((False, "random halves"), (True, "earlier and later halves")):
        trials = [_split(log, by_time, seed) for seed in range(TRIALS)]
        for discount, overlap in OPTIONS:
            ranks = [rank for trial in trials for rank in _ranks(*trial, discount, overlap)]
            name = f"{halves}, discount {discount}, min_overlap {overlap}"
            for top in (10, PAIRS):
                found = sum(rank <= top for rank in ranks) / len(ranks)
                yield Figure(f"{name}: in the top {top}", found, "")
            yield Figure(f"{name}: median rank, or {PAIRS + 1} for any beyond", median(ranks), "")


def _split(log: EdgeBatch, by_time: bool, seed: int) -> tuple[Offline, list[str]]:
    rng, users = np.random.default_rng(seed), np.array(log.users.to_pylist(), object)
    names, counts = np.unique(users, return_counts=True)
    chosen = rng.permutation(names[np.argsort(-counts, kind="stable")[:BUSIEST]])[:SPLIT].tolist()
    for user in chosen:
        rows = np.flatnonzero(users == user)
        order = (
            np.argsort(log.times[rows], kind="stable") if by_time else rng.permutation(len(rows))
        )
        users[rows[order[len(rows) // 2 :]]] = user + SUFFIX
    engine = Offline(Settings())
    engine.load([replace(log, users=pa.array(users, pa.string()))])
    return engine, chosen


def _ranks(engine: Offline, users: list[str], discount: float, overlap: int) -> list[int]:
    query = query_of(user="?", to="user", discount=discount, min_overlap=overlap)
    seeds = engine.graph.names["user"].of(engine.graph.rows("user").nodes())
    pairs = closest_pairs(engine, query, seeds, PAIRS, lambda _: None).to_pylist()
    ranks = {frozenset((pair["seed"], pair["id"])): pair["rank"] for pair in pairs}
    return [ranks.get(frozenset((user, user + SUFFIX)), PAIRS + 1) for user in users]
