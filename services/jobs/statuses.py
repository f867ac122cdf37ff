"""The latest word on each job."""

from threading import Lock

from msgspec.structs import replace

from nearflow.schemas.control import Outcome
from nearflow.schemas.errors import UnknownJob

KEPT_IDS = 10_000

_FORGOTTEN = "the job failed, and the reason was deleted when an id was erased"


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

    def forget_findings(self) -> list[Outcome]:
        """Cut each finished outcome down to what can name no node, and return them all."""
        with self._lock:
            bare = {id: _bare(each) for id, each in self._outcomes.items() if each.finished}
            self._outcomes.update(bare)
            return list(bare.values())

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


def _bare(outcome: Outcome) -> Outcome:
    error = outcome.error and replace(outcome.error, message=_FORGOTTEN)
    return replace(outcome, result=None, params=None, output=None, error=error)
