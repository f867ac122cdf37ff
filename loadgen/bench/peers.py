"""Other programs that compute the same thing, set up outside the timed part."""

from importlib import import_module
from types import ModuleType

import numpy as np
from scipy import sparse

from nearflow.schemas.answers import Result
from nearflow.schemas.arrays import Floats
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput, NearflowError
from nearflow.services.monitoring.precision import TIE


def require(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise BadInput(f"this benchmark needs {name}; install nearflow's `bench` extra") from None


class Igraph:
    def __init__(self, log: EdgeBatch) -> None:
        users, pages = log.users.dictionary_encode(), log.items.dictionary_encode()
        self.pages = pages.dictionary
        pairs = pages.indices.to_numpy(), users.indices.to_numpy()
        self.edges = sparse.csr_array((log.weights, pairs))
        edges = self.edges.tocoo()
        ends = np.column_stack([edges.row, edges.col + len(self.pages)])
        self._graph = require("igraph").Graph(n=sum(edges.shape), edges=ends)
        self._graph.es["weight"] = edges.data.tolist()

    def scores(self, page: int) -> list[float]:
        """The timed call. `page` is a place in `pages`."""
        scores: list[float] = self._graph.personalized_pagerank(
            damping=0.85, reset_vertices=[page], weights="weight"
        )
        return scores

    def truth(self, page: str) -> Floats:
        """Return the true score of every page but this one."""
        truth = np.array(self.scores(self._number(page))[: len(self.pages)])
        truth[self._number(page)] = 0
        return truth

    def check(self, truth: Floats, results: list[Result]) -> None:
        """Stop the benchmark unless an answer keeps the promise of `exact`."""
        found = [result.score for result in results]
        best = np.sort(truth)[::-1][: len(found)]
        if not np.allclose([self._of(truth, results), best], found, rtol=TIE, atol=1e-9):
            raise NearflowError(f"an answer disagrees with igraph's: {results}")

    def share_found(self, truth: Floats, results: list[Result], k: int) -> float:
        """Return how much of the true top k an answer holds. Ties with the k-th count."""
        return np.count_nonzero(self._of(truth, results) >= np.sort(truth)[-k] * (1 - TIE)) / k

    def _of(self, truth: Floats, results: list[Result]) -> Floats:
        return truth[[self._number(result.id) for result in results]]

    def _number(self, page: str) -> int:
        return int(self.pages.index(page).as_py())
