"""The closest pairs of one side. A pair's score is the higher of those in its two directions.

Every seed is first asked for a few results. Only a seed whose last result still beats the N-th
pair can have more among the best N, and only such seeds are asked for N.
"""

import heapq

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from nearflow.graph.store import Graph
from nearflow.operators.jobs.output import Progress
from nearflow.operators.offline import Offline
from nearflow.schemas.answers import Result
from nearflow.schemas.query import Query, Side

PAIR_SCHEMA = pa.schema(
    {
        "rank": pa.int32(),
        "seed": pa.string(),
        "id": pa.string(),
        "score": pa.float64(),
        "shared": pa.int64(),
    }
)
FIRST_K = 10
TIE = 1 + 1e-3  # `exact` tells scores apart no better than this.


class Best:
    """The best pairs so far, in memory that is bounded by their number."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pairs: dict[frozenset[str], tuple[float, str, str]] = {}

    def offer(self, seed: str, results: list[Result]) -> None:
        """Where the two directions tie, the first that was offered stays."""
        for result in results:
            known = self._pairs.get(pair := frozenset((seed, result.id)))
            if known is None or result.score > -known[0] * TIE:
                self._pairs[pair] = -result.score, seed, result.id
        if len(self._pairs) > 4 * self._count:
            self._pairs = {frozenset(each[1:]): each for each in self.ranked()}

    def ranked(self) -> list[tuple[float, str, str]]:
        """Return (-score, seed, id), best first."""
        return heapq.nsmallest(self._count, self._pairs.values())

    def bar(self) -> float:
        ranked = self.ranked()
        return -ranked[-1][0] if len(ranked) == self._count else 0.0


def closest_pairs(
    engine: Offline, query: Query, seeds: pa.LargeStringArray, count: int, progress: Progress
) -> pa.Table:
    best, side, lasts = Best(count), query.to, np.zeros(len(seeds))
    few = replace(query, k=min(count, FIRST_K))
    for at, (seed, answer) in enumerate(engine.top_of_each(few, side, seeds)):
        best.offer(seed, answer.results)
        lasts[at] = answer.results[-1].score if len(answer.results) == few.k else 0
        progress((at + 1) / len(seeds))
    again = seeds.filter(lasts > best.bar() * TIE)
    for seed, answer in engine.top_of_each(replace(query, k=count), side, again):
        best.offer(seed, answer.results)
    rows = [
        (rank, seed, id, -negated, _shared(engine.graph, side, seed, id))
        for rank, (negated, seed, id) in enumerate(best.ranked(), 1)
    ]
    return (
        pa.table(list(zip(*rows, strict=True)), schema=PAIR_SCHEMA)
        if rows
        else PAIR_SCHEMA.empty_table()
    )


def _shared(graph: Graph, side: Side, *ids: str) -> int:
    one, other = (
        graph.rows(side).of(node)[0] for node in graph.names[side].find_all(pa.array(ids))
    )
    return len(np.intersect1d(one, other, assume_unique=True))
