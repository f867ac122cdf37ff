"""Other programs that compute the same thing, set up outside the timed part."""

import os
import re
import subprocess
from collections import defaultdict
from collections.abc import Callable, Sequence
from importlib import import_module
from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg
from threadpoolctl import threadpool_limits

from nearflow.graph.kernel import CORES
from nearflow.loadgen.bench.measure import Terms, in_turns, ours
from nearflow.schemas.answers import Answer, Result
from nearflow.schemas.arrays import Floats
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput, NearflowError
from nearflow.services.monitoring.precision import TIE

DAMPING = 0.85
EXACT = ours("proven to 0.1%")


def require(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise BadInput(f"this benchmark needs {name}; install nearflow's `bench` extra") from None


def reported(variable: str, arguments: Sequence[str], pattern: str) -> list[float]:
    """Run the program that an environment variable names, and return the numbers that it prints."""
    line, threads = [os.environ[variable], *arguments], {"OMP_NUM_THREADS": str(CORES)}
    try:
        done = subprocess.run(
            line, capture_output=True, text=True, check=True, env=os.environ | threads
        )
    except (OSError, subprocess.CalledProcessError) as error:
        raise NearflowError(f"cannot run {variable}: {error}") from None
    if not (numbers := re.findall(pattern, done.stdout, re.MULTILINE)):
        raise NearflowError(f"{line[0]} did not print what is expected of {variable}")
    return list(map(float, numbers))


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

    terms = Terms("SciPy's cg", 1, "rtol=1e-4, unproven, without HTTP")

    def __init__(self, log: EdgeBatch) -> None:
        super().__init__(log)
        self._on_pages = self.edges.shape[0] < self.edges.shape[1]
        self._rows = self.edges.T.tocsr() if self._on_pages else self.edges
        self._far_degree, self._degree = self._rows.sum(axis=1), self._rows.sum(axis=0)

        def multiply(x: Floats) -> Floats:
            two_steps = self._rows.T @ (self._rows @ x / self._far_degree)
            return np.asarray(self._degree * x - DAMPING**2 * two_steps)

        self._preconditioner = sparse.diags_array(1 / self._degree)
        self._system = LinearOperator(self._preconditioner.shape, multiply, dtype=np.float64)

    def top(self, page: int) -> Floats:
        """The timed call: the ten best scores of the other pages, best first."""
        if self._on_pages:
            inflow = (np.arange(len(self._degree)) == page).astype(np.float64)
        else:
            inflow = DAMPING * self._rows[[page]].toarray()[0] / self._far_degree[page]
        x, _ = cg(self._system, (1 - DAMPING) * inflow, rtol=1e-4, M=self._preconditioner)
        scores = self._degree * x if self._on_pages else DAMPING * (self._rows @ x)
        scores[page], count = 0, min(10, len(scores))
        return np.sort(np.partition(scores, -count)[-count:])[::-1]

    def race(self, tops: Sequence[Callable[[str], Answer]], pages: list[str]) -> Floats:
        """Return the times of each of `tops` and then SciPy's, in ms, if their answers agree."""
        numbers, found = {page: self.number(page) for page in pages}, defaultdict(list)

        def recording(top: Callable[[str], Answer]) -> Callable[[str], None]:
            return lambda page: found[page].append(top(page))

        theirs: dict[str, Floats] = {}
        peer = lambda page: theirs.update({page: self.top(numbers[page])})  # noqa: E731
        with threadpool_limits(self.terms.threads):
            times = in_turns([*map(recording, tops), peer], pages)
        for page, answers in found.items():
            for scores in ([result.score for result in answer.results] for answer in answers):
                if not np.allclose(scores, theirs[page][: len(scores)], rtol=1e-2, atol=1e-4):
                    raise NearflowError(f"the answer for {page!r} disagrees with SciPy's: {scores}")
        return times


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
