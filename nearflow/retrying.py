"""When to send a request again. Nothing here sends or sleeps, so any client can use it.

urllib3's own `Retry` cannot do this job: it counts attempts, and knows no deadline.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from random import SystemRandom
from typing import Any

import msgspec

from nearflow.calls import DEADLINE
from nearflow.protocol import Request
from nearflow.schemas.answers import Refusal
from nearflow.schemas.errors import TimedOut, Unavailable

CONNECT_SECONDS = 10.0
FIRST_BACKOFF_SECONDS = 0.5
LONGEST_BACKOFF_SECONDS = 8.0
SHORTEST_PAUSE_SECONDS = 0.1
ATTEMPT_SECONDS = 0.25  # The least time in which another attempt is worth making.
RESEND_PAUSES = (0.0, 0.1, 0.2, 0.4, 0.8, 1.5)  # Seconds before each attempt after a broken one.

_random = SystemRandom()  # Workers that seed `random` alike must still come back apart.


def jittered(seconds: float, most: float = 1.5) -> float:
    return seconds * _random.uniform(0.5, most)


def backoff(longest: float, most: float = 1.5) -> Iterator[float]:
    """Yield pauses that double up to `longest`, each times a random factor from 0.5 to `most`."""
    seconds = FIRST_BACKOFF_SECONDS
    while True:
        yield jittered(seconds, most)
        seconds = min(2 * seconds, longest)


def is_busy(status: int, retry_after: str | None) -> bool:
    """A 503 that names no time has another cause, such as a missing role, and is not waited out."""
    return status == 429 or (status == 503 and retry_after is not None)


def seconds_asked(retry_after: str | None) -> float:
    """Read a Retry-After header: a number of seconds or a date. Anything else asks for no wait."""
    with suppress(ValueError):
        return max(0.0, float(retry_after or 0))
    with suppress(ValueError, OverflowError):
        if date := parsedate_tz(retry_after):
            return max(0.0, mktime_tz(date) - time.time())
    return 0.0


class Retries:
    """The pauses between the attempts at one request, which all end within `timeout` seconds."""

    def __init__(self, url: str, request: Request[Any], timeout: float | None) -> None:
        """The deadline of the call that this request is part of, if any, replaces `timeout`."""
        self.timeout = None if request.is_slow else timeout
        """How long the server may stay silent in the next attempt."""
        self._url, self._allowed = url, math.inf if self.timeout is None else self.timeout
        if (call := DEADLINE.get()).seconds < math.inf:
            self.timeout, self._allowed = max(call.left(), 0.001), call.seconds
        self._deadline = time.monotonic() + (math.inf if self.timeout is None else self.timeout)
        self._backoff = backoff(LONGEST_BACKOFF_SECONDS)
        # A read is sent once more, since the server may just have closed an idle connection.
        resends = len(RESEND_PAUSES) if request.body else request.method != "POST"
        self._resend_pauses = map(jittered, RESEND_PAUSES[:resends])
        self._is_write = request.target == "/v1/edges"
        self._first_break: str | None = None

    def after_refusal(self, retry_after: str | None, content: bytes) -> float:
        """Return the pause that a busy server asks for plus a growing backoff, or give up."""
        asked = seconds_asked(retry_after)
        if asked + SHORTEST_PAUSE_SECONDS >= (spare := self._spare()):
            raise TimedOut(
                f"{self._url} is busy, and another attempt would pass the timeout of "
                f"{self._allowed:g} s{_reason(content)}"
            )
        return self._spend(min(asked + next(self._backoff), spare))

    def after_break(self, cause: str, connected: bool) -> float:
        """Return the pause before the request is sent on a new connection, or give up."""
        if not (connected or self._first_break):
            hint = "Is `nearflow serve` running there?"
            raise Unavailable(f"cannot reach {self._url}: {cause}. {hint}") from None
        self._first_break = self._first_break or cause
        if (pause := next(self._resend_pauses, None)) is None or pause > self._spare():
            doubt = "; the write may or may not have been applied" if self._is_write else ""
            raise Unavailable(f"no answer from {self._url}: {self._first_break}{doubt}") from None
        return self._spend(pause)

    def _spare(self) -> float:
        return self._deadline - time.monotonic() - ATTEMPT_SECONDS

    def _spend(self, pause: float) -> float:
        if self.timeout is not None:
            self.timeout = max(self._spare() - pause, 0.0) + ATTEMPT_SECONDS
        return pause


def _reason(content: bytes) -> str:
    try:
        return f": {msgspec.json.decode(content, type=Refusal).error.message}"
    except (msgspec.DecodeError, ValueError):
        return ""  # A proxy's own page.
