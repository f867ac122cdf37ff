"""Whether a process should be sent requests, as `/readyz` and the metrics tell it."""

from nearflow.services.runtime import Runtime, Trouble


class Readiness:
    def __init__(self, runtime: Runtime) -> None:
        self.is_draining = False
        """The process still answers, but is about to stop."""
        self._runtime = runtime

    def trouble(self) -> Trouble | None:
        if self.is_draining:
            return Trouble("draining", "the server is about to stop")
        return self._runtime.trouble()
