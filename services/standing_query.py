"""A standing query: when to ask it again, and whether the new answer is worth telling."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias

from nearflow.schemas.answers import Answer, Stats
from nearflow.schemas.errors import NearflowError, Unavailable
from nearflow.schemas.query import Query

if TYPE_CHECKING:
    from nearflow.services.runtime import Runtime  # Brings in Arrow, which a client does not need.

AnswerOrError: TypeAlias = Answer | NearflowError

POLL_SECONDS = 0.2
CORE_SHARE = 0.25  # Of one core, for asking again.
CORE_LAG_SECONDS = 1.5  # A `fast` answer may go on changing this long after the graph did.
SCORE_TOLERANCE = 1e-3  # What an `exact` score may be off by.


class ChangeDetector:
    """When the graph was last seen to move. Unlike `visible`, looking updates no core."""

    def __init__(self) -> None:
        self.last = -math.inf
        self._stats: Stats | None = None

    def look(self, runtime: "Runtime") -> None:
        try:
            stats = runtime.stats()
        except NearflowError:
            stats = None  # Asking again will tell the watchers why.
        if stats is None or stats != self._stats:
            self._stats, self.last = stats, time.monotonic()


class StandingQuery:
    def __init__(self, query: Query, answer: Answer, asked: float) -> None:
        """`asked` is the monotonic time at which the work on `answer` began."""
        self.query = query
        self.latest: AnswerOrError = answer
        self._told: AnswerOrError = answer
        self._asked = asked

    def is_due(self, detector: ChangeDetector) -> bool:
        latest = self.latest
        incomplete = latest.partial if isinstance(latest, Answer) else type(latest) is Unavailable
        lag = CORE_LAG_SECONDS if self.query.mode == "fast" else 0.0
        return incomplete or self._asked <= detector.last + lag

    def record(self, outcome: AnswerOrError, asked: float) -> bool:
        """Say whether this is news. Small changes add up, since they count from the last news."""
        if asked < self._asked:
            return False
        self.latest, self._asked = outcome, asked
        if not differ(self._told, outcome):
            return False
        self._told = outcome
        return True


def ask(runtime: "Runtime", query: Query) -> AnswerOrError:
    try:
        return runtime.top(query)
    except NearflowError as error:
        return error.with_traceback(None)


def ask_all(runtime: "Runtime", queries: Sequence[Query]) -> list[AnswerOrError]:
    """The `exact` queries share their sweeps, and this thread answers the others meanwhile."""
    together = runtime.top_together([query for query in queries if query.mode == "exact"])
    try:
        fast = iter([ask(runtime, query) for query in queries if query.mode == "fast"])
        return in_order(queries, iter(together.result()), fast)
    finally:
        together.cancel()


def in_order(
    queries: Sequence[Query], exact: Iterator[AnswerOrError], fast: Iterator[AnswerOrError]
) -> list[AnswerOrError]:
    return [next(exact if query.mode == "exact" else fast) for query in queries]


def rest_after(asked: float) -> float:
    """Return the seconds of rest that keep work begun at `asked` within `CORE_SHARE`."""
    return (time.monotonic() - asked) * (1 / CORE_SHARE - 1)


def differ(old: AnswerOrError, new: AnswerOrError) -> bool:
    if not (isinstance(old, Answer) and isinstance(new, Answer)):
        return type(old) is not type(new)
    if (old.partial, old.skipped, len(old.results)) != (new.partial, new.skipped, len(new.results)):
        return True
    return any(
        a.id != b.id or not math.isclose(a.score, b.score, rel_tol=SCORE_TOLERANCE)
        for a, b in zip(old.results, new.results, strict=True)
    )
