"""Tell a reader that is stuck from one that has nothing to do, or has had one bad moment."""

import time

STALL_SECONDS = 10.0


class Stall:
    def __init__(self) -> None:
        self._stuck: tuple[float, str] | None = None

    def note(self, reason: str, *, unless_known: bool = False) -> None:
        """Say that there is work and no progress."""
        since, known = self._stuck or (time.monotonic(), reason)
        self._stuck = since, known if unless_known else reason

    def clear(self) -> None:
        self._stuck = None

    def reason(self) -> str | None:
        """Return the last reason given, once there has been no progress for a while."""
        stuck = self._stuck
        return stuck[1] if stuck and time.monotonic() > stuck[0] + STALL_SECONDS else None
