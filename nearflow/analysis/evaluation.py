"""How well each user's top k unseen items predict that user's test edges.

Recall is the hits over the user's test items. NDCG has binary gains, against the best order of
min(k, that number) hits. Both are averaged over the users who have training and test edges.
"""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from nearflow.algorithms.ranking import rank
from nearflow.algorithms.walk import Scores
from nearflow.analysis.holdout import Log
from nearflow.formats.ordering import by_time
from nearflow.graph.store import Graph
from nearflow.loading import goes_by_time
from nearflow.operators.offline import Offline
from nearflow.schemas.arrays import Floats
from nearflow.schemas.errors import BadInput
from nearflow.schemas.query import Query, Seed
from nearflow.schemas.settings import Settings

Progress = Callable[[int, int], None]


class Marks(NamedTuple):
    """By user."""

    recall: Floats
    ndcg: Floats

    def means(self) -> dict[str, float]:
        return {"recall": float(self.recall.mean()), "ndcg": float(self.ndcg.mean())}


class Evaluation:
    def __init__(
        self, training: Log, test: Log, settings: Settings, k: int, *, only_new: bool
    ) -> None:
        """With `only_new`, a pair that training has too is no test edge: no answer could hit it."""
        self._query = Query((Seed("user", "?"),), k=k, unseen=True)
        self._engine, tested = Offline(settings), Offline(Settings())
        self._engine.load(by_time(training) if goes_by_time(settings) else training)
        tested.load(test)
        self.graph = self._engine.graph
        self.wanted: dict[str, set[str]] = {}
        """The test items of each user who is asked about."""
        for user in sorted(tested.graph.names["user"].strings(tested.graph.rows("user").nodes())):
            if (seen := _items_of(self.graph, user)) and (
                items := _items_of(tested.graph, user) - (seen if only_new else set())
            ):
                self.wanted[user] = items
        if not self.wanted:
            raise BadInput("no user has both training edges and test edges to new items")

    def keep_sample(self, users: int, seed: int) -> None:
        everyone = list(self.wanted)
        chosen = np.sort(np.random.default_rng(seed).permutation(len(everyone))[:users])
        self.wanted = {everyone[at]: self.wanted[everyone[at]] for at in chosen}

    def walk(self, restart: float, discount: float, progress: Progress) -> Marks:
        asked = replace(self._query, restart=restart, discount=discount)
        answers = self._engine.top_of_each(asked, "user", pa.array(list(self.wanted)))
        return self._marks(([each.id for each in a.results] for _, a in answers), progress)

    def most_popular(self) -> Marks:
        """The baseline offers everyone the heaviest items that they have not seen."""
        rows, k = self.graph.rows("item"), self._query.k
        nodes, deepest = rows.nodes(), k + int(self.graph.rows("user").length.max())
        ranking = rank(Scores(nodes, rows.degree[nodes]), self.graph.names["item"], deepest)

        def offer(user: str) -> list[str]:
            seen = _items_of(self.graph, user)
            return list(islice((each.id for each in ranking if each.id not in seen), k))

        return self._marks(map(offer, self.wanted), lambda done, total: None)

    def _marks(self, offers: Iterable[list[str]], progress: Progress) -> Marks:
        gains = 1 / np.log2(np.arange(self._query.k) + 2)
        marks = Marks(np.empty(len(self.wanted)), np.empty(len(self.wanted)))
        for at, (offer, wanted) in enumerate(zip(offers, self.wanted.values(), strict=True)):
            hits = [place for place, item in enumerate(offer) if item in wanted]
            marks.recall[at] = len(hits) / len(wanted)
            marks.ndcg[at] = gains[hits].sum() / gains[: len(wanted)].sum()
            progress(at + 1, len(self.wanted))
        return marks


def _items_of(graph: Graph, user: str) -> set[str]:
    node = graph.names["user"].find(user)
    return (
        set() if node is None else set(graph.names["item"].strings(graph.rows("user").of(node)[0]))
    )
