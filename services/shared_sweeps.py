"""The threads that answer `exact` queries. Those that are waiting together share their sweeps.

A free thread takes whatever is waiting, up to a full vector, so no query waits for company.
Callers take turns, a query each, so a long batch delays a lone query by one round at most.
The view is held only to pin it and look the queries up, and no write waits for a sweep.
"""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, suppress
from math import ceil
from threading import Lock

from nearflow.algorithms.exact.solver import LANES
from nearflow.graph.kernel import CORES
from nearflow.operators.scoreacct import ScoreAcct, Sweeps
from nearflow.schemas.answers import Answer
from nearflow.schemas.errors import NearflowError, Unavailable, answer_of
from nearflow.schemas.query import Query

Outcomes = list[Answer | NearflowError]


class Call:
    """Its future stays pending until every outcome is in, so it can always be cancelled."""

    def __init__(self, queries: Sequence[Query]) -> None:
        self.queries, self.future = queries, Future[Outcomes]()
        self.taken = 0
        self._outcomes: dict[int, Answer | NearflowError] = {}

    def settle(self, place: int, outcome: Answer | Exception) -> None:
        with suppress(InvalidStateError):
            if not isinstance(outcome, Answer | NearflowError):
                self.future.set_exception(outcome)
                return
            self._outcomes[place] = outcome
            if len(self._outcomes) == len(self.queries):
                self.future.set_result([self._outcomes[n] for n in range(len(self.queries))])


class SharedSweeps:
    def __init__(self, reading: Callable[[], AbstractContextManager[ScoreAcct]]) -> None:
        """`reading` keeps the view from changing during a block."""
        self._reading = reading
        self._calls: deque[Call] = deque()
        self._lock, self._working = Lock(), 0
        self._threads = ThreadPoolExecutor(CORES, "nearflow-exact")

    def submit(self, queries: Sequence[Query]) -> Future[Outcomes]:
        """Never blocks. Cancel the future to drop the queries that have not begun."""
        call = Call(queries)
        if not queries:
            call.future.set_result([])
            return call.future
        with self._lock:
            self._calls.append(call)
        try:
            for _ in range(0, len(queries), LANES):
                self._threads.submit(self._work)
        except RuntimeError:
            raise Unavailable("the engine is closed") from None
        return call.future

    def top(self, query: Query) -> Answer:
        """Submit one query, and wait."""
        return answer_of(*self.submit([query]).result())

    def close(self) -> None:
        """The queries that are still waiting get whatever `reading` raises by now."""
        self._threads.shutdown()

    def _work(self) -> None:
        taken: list[tuple[Call, int]] | None = None
        try:
            with ExitStack() as held:
                while taken is None and self._calls:
                    with self._reading() as scoreacct:
                        if sweeps := scoreacct.pin():
                            held.enter_context(sweeps)
                            taken = self._take()
                            scoreacct.admit(sweeps, [call.queries[n] for call, n in taken])
                    if not sweeps:
                        scoreacct.wait_to_pin()
                if taken and sweeps:
                    self._answer(sweeps, taken)
        except Exception as error:
            for call, place in self._take() if taken is None else taken:
                call.settle(place, error)

    def _take(self) -> list[tuple[Call, int]]:
        taken: list[tuple[Call, int]] = []
        with self._lock:
            while self._calls and len(taken) < LANES:
                call = self._calls.popleft()
                if not call.future.done():
                    taken.append((call, call.taken))
                    call.taken += 1
                    if call.taken < len(call.queries):
                        self._calls.append(call)
        return taken

    def _answer(self, sweeps: Sweeps, taken: list[tuple[Call, int]]) -> None:
        """Spread over the cores that no other query is about to need."""
        with self._lock:
            self._working += 1
            waiting = sum(len(call.queries) - call.taken for call in self._calls)
            wanting = self._working + ceil(waiting / LANES)
        try:
            for number, outcome in sweeps.outcomes(max(CORES // wanting, 1)):
                call, place = taken[number]
                call.settle(place, outcome)
        finally:
            with self._lock:
                self._working -= 1
