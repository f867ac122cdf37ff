"""Other programs that compute the same thing, set up outside the timed part."""

import time
from collections.abc import Callable
from importlib import import_module
from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from nearflow.schemas.answers import Result
from nearflow.schemas.arrays import Floats
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput, NearflowError
from nearflow.services.monitoring.precision import TIE

DAMPING = 0.85


def require(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise BadInput(f"this benchmark needs {name}; install nearflow's `bench` extra") from None


class Peer:
    """Holds a log as a matrix of pages by users."""

    def __init__(self, log: EdgeBatch) -> None:
        users, pages = log.users.dictionary_encode(), log.items.dictionary_encode()
        self.pages = pages.dictionary
        pairs = pages.indices.to_numpy(), users.indices.to_numpy()
        self.edges = sparse.csr_array((log.weights, pairs))

    def number(self, page: str) -> int:
        return int(self.pages.index(page).as_py())


class SciPy(Peer):
    """SciPy's `cg` on the system that `exact` solves, to a tolerance that gives the same top 10."""

    def __init__(self, log: EdgeBatch) -> None:
        super().__init__(log)
        self._page_degree, user_degree = self.edges.sum(axis=1), self.edges.sum(axis=0)

        def multiply(x: Floats) -> Floats:
            two_steps = self.edges.T @ (self.edges @ x / self._page_degree)
            return np.asarray(user_degree * x - DAMPING**2 * two_steps)

        self._preconditioner = sparse.diags_array(1 / user_degree)
        self._system = LinearOperator(self._preconditioner.shape, multiply, dtype=np.float64)

    def top(self, page: int) -> Floats:
        """The timed call: the ten best scores of the other pages, best first."""
        inflow = (1 - DAMPING) * DAMPING * self.edges[[page]].toarray()[0] / self._page_degree[page]
        x, _ = cg(self._system, inflow, rtol=1e-4, M=self._preconditioner)
        scores = DAMPING * (self.edges @ x)
        scores[page] = 0
        return np.sort(np.partition(scores, -10)[-10:])[::-1]

    def race(self, top: Callable[[str], list[Result]], pages: list[str]) -> tuple[Floats, Floats]:
        """Return our times and theirs, in ms. They take turns, so a slow spell falls on both."""
        times = []
        for page in pages:
            number, began = self.number(page), time.perf_counter()
            ours, between = top(page), time.perf_counter()
            theirs, ended = self.top(number), time.perf_counter()
            if not np.allclose([r.score for r in ours], theirs[: len(ours)], rtol=1e-2, atol=1e-4):
                raise NearflowError(f"the answer for {page!r} disagrees with SciPy's: {ours}")
            times.append((between - began, ended - between))
        ours_ms, theirs_ms = 1e3 * np.array(times).T
        return ours_ms, theirs_ms


class Igraph(Peer):
    """The true score of every page, to full precision. That is more work, so it is not timed."""

    def __init__(self, log: EdgeBatch) -> None:
        super().__init__(log)
        edges = self.edges.tocoo()
        ends = np.column_stack([edges.row, edges.col + len(self.pages)])
        self._graph = require("igraph").Graph(n=sum(edges.shape), edges=ends)
        self._graph.es["weight"] = edges.data.tolist()

    def truth(self, page: str) -> Floats:
        """Return the true score of every page but this one."""
        seed = self.number(page)
        scores = self._graph.personalized_pagerank(
            damping=DAMPING, reset_vertices=[seed], weights="weight"
        )
        truth = np.array(scores[: len(self.pages)])
        truth[seed] = 0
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
        return truth[[self.number(result.id) for result in results]]
