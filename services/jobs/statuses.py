"""The latest word on each job."""

from threading import Lock

from nearflow.schemas.control import Outcome
from nearflow.schemas.errors import UnknownJob

KEPT_IDS = 10_000


class JobStatuses:
    """A job only moves forward: from queued to running, and from there to an end that is final."""

    def __init__(self) -> None:
        self._outcomes: dict[str, Outcome] = {}
        self._lock = Lock()

    def post(self, outcome: Outcome) -> bool:
        """Return whether this was news."""
        with self._lock:
            known = self._outcomes.get(outcome.id)
            if known and (known.finished or outcome.status == "queued"):
                return False
            self._outcomes[outcome.id] = outcome
            if len(self._outcomes) > KEPT_IDS:
                del self._outcomes[next(iter(self._outcomes))]
            return True

    def find(self, id: str) -> Outcome | None:
        return self._outcomes.get(id)

    def finished(self, id: str) -> bool:
        known = self.find(id)
        return known is not None and known.finished

    def status(self, id: str) -> Outcome:
        if known := self.find(id):
            return known
        raise UnknownJob(f"there is no job {id[:256]!r}")

    def outcomes(self) -> list[Outcome]:
        with self._lock:
            return list(self._outcomes.values())
