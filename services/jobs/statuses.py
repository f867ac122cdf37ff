"""The latest word on each job."""

import time
from collections.abc import Callable
from threading import Lock

from msgspec.structs import replace

from nearflow.schemas.control import Outcome
from nearflow.schemas.errors import Conflict, UnknownJob

KEPT_IDS = 10_000

_FORGOTTEN = "the job failed, and the reason was deleted when an id was erased"


class JobStatuses:
    """A job only moves forward: from queued to running, to an end, and perhaps to its removal.

    A removed job is hidden, but its id stays taken, so that no late word can bring it back.
    """

    def __init__(self, on_forget: Callable[[str], None] = lambda id: None) -> None:
        self._outcomes: dict[str, Outcome] = {}
        self._on_forget = on_forget
        self._lock = Lock()

    def post(self, outcome: Outcome) -> Outcome | None:
        """Return the job's new state, if this was news. It keeps what only earlier words said."""
        with self._lock:
            known = self._outcomes.get(outcome.id)
            if known and known.status == outcome.status == "queued" and not known.params:
                outcome = replace(known, params=outcome.params)
            elif known and not _follows(outcome, known):
                return None
            submitted = (known or outcome).submitted or time.time()
            params = outcome.params or (known and known.params) or outcome.params
            outcome = replace(outcome, submitted=submitted, params=params)
            self._outcomes[outcome.id] = _bare(outcome) if outcome.removed else outcome
            oldest = self._evict() if len(self._outcomes) > KEPT_IDS else None
        if oldest is not None:
            self._on_forget(oldest)
        return outcome

    def forget_findings(self) -> list[Outcome]:
        """Cut each finished outcome down to what can name no node, and return those that change."""
        with self._lock:
            finished = (each for each in self._outcomes.values() if each.finished)
            changed = [bare for each in finished if (bare := _bare(each)) != each]
            self._outcomes.update((bare.id, bare) for bare in changed)
            return changed

    def find(self, id: str) -> Outcome | None:
        """Removed jobs are found too."""
        return self._outcomes.get(id)

    def earlier_run(self, id: str) -> Outcome | None:
        """Return what a job that is submitted with this id gets in place of a run."""
        if (known := self.find(id)) and known.removed:
            raise Conflict(f"job {id!r} has been removed, and an id runs only once; choose another")
        return known

    def finished(self, id: str) -> bool:
        known = self.find(id)
        return known is not None and known.finished

    def unfinished(self) -> list[str]:
        return [outcome.id for outcome in self.outcomes() if not outcome.finished]

    def status(self, id: str) -> Outcome:
        if (known := self.find(id)) and not known.removed:
            return known
        raise UnknownJob(f"there is no job {id[:256]!r}")

    def outcomes(self) -> list[Outcome]:
        """Newest first."""
        with self._lock:
            return [each for each in reversed(self._outcomes.values()) if not each.removed]

    def _evict(self) -> str:
        """Forget the oldest job that has finished, or failing that the oldest of all."""
        finished = (id for id, each in self._outcomes.items() if each.finished)
        oldest = next(finished, next(iter(self._outcomes)))
        del self._outcomes[oldest]
        return oldest


def removal_of(outcome: Outcome) -> Outcome:
    return replace(
        outcome, status=outcome.status if outcome.finished else "cancelled", removed=True
    )


def _follows(outcome: Outcome, known: Outcome) -> bool:
    if outcome.removed:
        return not known.removed
    return not known.finished and outcome.status != "queued"


def _bare(outcome: Outcome) -> Outcome:
    error = outcome.error and replace(outcome.error, message=_FORGOTTEN)
    return replace(outcome, result=None, params=None, output=None, error=error)
