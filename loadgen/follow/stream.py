"""Server-sent events from a stream that is expected to break, as one endless sequence.

The stream is on the Internet, so it is read with urllib, which obeys the proxy variables.
"""

import http.client
import time
import urllib.request
from collections.abc import Callable, Iterator
from urllib.error import HTTPError
from urllib.parse import urlsplit

from nearflow import __version__
from nearflow.formats.sse import Event, SseParser
from nearflow.loadgen.follow.resume import resume_id
from nearflow.retrying import backoff, seconds_asked
from nearflow.schemas.errors import BadInput, TooLarge

SILENCE_SECONDS = 60.0
LONGEST_PAUSE_SECONDS = 60.0
LONGEST_RETRY_AFTER_SECONDS = 86_400.0
CHUNK_BYTES = 2**16

_PASSING_STATUSES = (408, 425, 429, *range(500, 600))
_UNREADABLE = Event(None, b"")


class EventStream:
    def __init__(
        self,
        url: str,
        contact: str | None,
        note: Callable[[str], None],
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        _check_url(url)
        self._url, self._note, self._sleep = url, note, sleep
        self._headers = {"Accept": "text/event-stream", "User-Agent": user_agent(contact)}
        self._has_connected = False

    def events(self, last_id: str | None) -> Iterator[Event]:
        """Yield the events after `last_id`, some more than once. Raise BadInput if refused.

        Each comes with the id to resume from, which is not the one that the server gave it.
        """
        pauses = backoff(LONGEST_PAUSE_SECONDS, most=1)
        while True:
            cause, least_pause = None, 0.0
            try:
                for event in self._connection(last_id):
                    if event.id and event.id != last_id:
                        last_id, pauses = event.id, backoff(LONGEST_PAUSE_SECONDS, most=1)
                    yield event
            except HTTPError as error:
                with error:
                    self._require_passing(error)
                    cause, least_pause = str(error), seconds_asked(error.headers["Retry-After"])
            except (OSError, http.client.HTTPException) as error:
                cause = str(getattr(error, "reason", error))
            pause = min(least_pause, LONGEST_RETRY_AFTER_SECONDS) + next(pauses)
            what = f"failed ({cause})" if cause else "ended"
            self._note(f"The stream {what}; connecting again in {pause:.1f} s.")
            self._sleep(pause)

    def _connection(self, last_id: str | None) -> Iterator[Event]:
        request = urllib.request.Request(self._url, headers=self._headers)
        if last_id:
            request.add_header("Last-Event-ID", last_id.encode().decode("latin-1"))
        with urllib.request.urlopen(request, timeout=SILENCE_SECONDS) as response:
            self._require_events(response.headers.get_content_type())
            for event in _parse(iter(lambda: response.read1(CHUNK_BYTES), b"")):
                id = event.id and resume_id(event.id, last_id)
                last_id = last_id or id  # A first connection reads from about its first event.
                yield Event(id, event.data)

    def _require_events(self, content_type: str) -> None:
        """From an address that has worked, another type is a proxy's page, and will pass."""
        if content_type != "text/event-stream":
            kind = OSError if self._has_connected else BadInput
            raise kind(f"{self._url} sends {content_type}, not server-sent events")
        self._has_connected = True

    def _require_passing(self, error: HTTPError) -> None:
        if error.code not in _PASSING_STATUSES:
            hint = "say who you are with --contact" if error.code == 403 else "check --stream-url"
            raise BadInput(f"{self._url} answered {error.code} {error.reason}; {hint}") from None


def user_agent(contact: str | None) -> str:
    """Return `name/version (contact) library/version`, as Wikimedia's policy asks."""
    if contact and not (contact.isascii() and contact.isprintable()):
        raise BadInput(f"--contact must be printable ASCII, not {contact!r}")
    library = urllib.request.OpenerDirector().addheaders[0][1]
    return f"nearflow/{__version__} ({contact or 'no contact given'}) {library}"


def _check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        plain = url.isascii() and url.isprintable() and " " not in url and not parts.username
        host = (parts.hostname or "").encode("idna")
        good = plain and parts.scheme in ("http", "https") and host and parts.port != 0
    except ValueError:
        good = False
    if not good:
        raise BadInput(f"--stream-url must be an http or https URL, not {url!r}")


def _parse(chunks: Iterator[bytes]) -> Iterator[Event]:
    """Step over an event that is too large: after reconnecting it would only come again."""
    parser = SseParser()
    for chunk in chunks:
        for line in chunk.splitlines(keepends=True):
            try:
                yield from parser.feed(line)
            except TooLarge:
                parser = SseParser()
                yield _UNREADABLE
