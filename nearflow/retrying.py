"""When to send a request again. Nothing here sends or sleeps, so any transport can use it."""

import math
import time
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from random import SystemRandom

import msgspec

from nearflow.schemas.answers import Refusal
from nearflow.schemas.errors import Unavailable

FIRST_BACKOFF_SECONDS = 0.5
LONGEST_BACKOFF_SECONDS = 8.0
SHORTEST_PAUSE_SECONDS = 0.1
ATTEMPT_SECONDS = 0.25  # The least time in which another attempt is worth making.
RESEND_PAUSES = (0.0, 0.1, 0.2, 0.4, 0.8, 1.5)  # Seconds before each attempt after a broken one.

_random = SystemRandom()  # Workers that seed `random` alike must still come back apart.


def jittered(seconds: float) -> float:
    return seconds * _random.uniform(0.5, 1.5)


def is_busy(status: int, retry_after: str | None) -> bool:
    """A 503 that names no time has another cause, such as a missing role, and is not waited out."""
    return status == 429 or (status == 503 and retry_after is not None)


class Retries:
    """The pauses between the attempts at one request, which all end within `timeout` seconds."""

    def __init__(self, url: str, timeout: float | None) -> None:
        self.timeout = timeout
        """How long the server may stay silent in the next attempt."""
        self._url, self._allowed = url, math.inf if timeout is None else timeout
        self._deadline = time.monotonic() + self._allowed
        self._backoff = FIRST_BACKOFF_SECONDS
        self._resend_pauses = iter(RESEND_PAUSES)

    def after_refusal(self, retry_after: str | None, content: bytes) -> float:
        """Return the pause that a busy server asks for plus a growing backoff, or give up."""
        asked = _seconds(retry_after or "")
        pause = asked + jittered(self._backoff)
        self._backoff = min(2 * self._backoff, LONGEST_BACKOFF_SECONDS)
        if asked + SHORTEST_PAUSE_SECONDS >= (spare := self._spare()):
            raise Unavailable(
                f"{self._url} is busy, and another attempt would pass the timeout of "
                f"{self._allowed:g} s{_reason(content)}"
            )
        return self._spend(min(pause, spare))

    def after_break(self) -> float | None:
        """Return the pause before a request is sent on a new connection, or None to give up."""
        usual = next(self._resend_pauses, None)
        if usual is None or (pause := jittered(usual)) > self._spare():
            return None
        return self._spend(pause)

    def _spare(self) -> float:
        return self._deadline - time.monotonic() - ATTEMPT_SECONDS

    def _spend(self, pause: float) -> float:
        if self.timeout is not None:
            self.timeout = max(self._spare() - pause, 0.0) + ATTEMPT_SECONDS
        return pause


def _seconds(retry_after: str) -> float:
    """Read a number of seconds or a date. Anything else asks for no wait."""
    with suppress(ValueError):
        return max(0.0, float(retry_after))
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(retry_after):
            return max(0.0, mktime_tz(date) - time.time())
    return 0.0


def _reason(content: bytes) -> str:
    try:
        return f": {msgspec.json.decode(content, type=Refusal).error.message}"
    except (msgspec.DecodeError, ValueError):
        return ""  # A proxy's own page.
