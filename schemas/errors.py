"""Errors that users see. Each has a stable code, an HTTP status and an exit code."""

from collections.abc import Iterable

from nearflow.schemas.answers import Answer, Match, Problem, Refusal


class NearflowError(Exception):
    """The base of all errors. Each takes a message that says what failed.

    >>> error = graph.top_many([{"k": 0}])[0]
    >>> isinstance(error, NearflowError), error.code, error.status, error.exit_code
    (True, 'bad_input', 400, 2)
    """

    code = "failed"
    status = 500
    exit_code = 1


class BadInput(NearflowError, ValueError):
    """A row, file, query or setting is wrong. Nothing was changed.

    >>> graph.top(item="Tea", mode="quick")
    Traceback (most recent call last):
    BadInput: mode must be ...
    """

    code = "bad_input"
    status = 400
    exit_code = 2


class UnknownSeed(BadInput):
    """A query starts from a node that has no edge. `suggestions` holds close matches.

    >>> graph.top_many([{"item": "tea"}])[0].suggestions
    [Match(id='Tea', side='item', degree=1)]
    """

    code = "unknown_seed"
    status = 404

    def __init__(self, message: str, suggestions: Iterable[Match] = ()) -> None:
        super().__init__(message)
        self.suggestions = list(suggestions)


class UnknownJob(BadInput):
    """No job has this id, or it is no longer remembered.

    >>> graph.job_status("nightly")
    Traceback (most recent call last):
    UnknownJob: there is no job 'nightly'
    """

    code = "unknown_job"
    status = 404


class Conflict(BadInput):
    """A write contradicts an earlier one: it reuses a key, or skips rows of a replay.

    >>> Conflict.status, issubclass(Conflict, BadInput)
    (409, True)
    """

    code = "conflict"
    status = 409


class TooLarge(BadInput):
    """Input is past a stated limit, or a setting cannot fit in memory.

    >>> graph.add([("ann", "Tea" * 1000)])
    Traceback (most recent call last):
    TooLarge: row 1: ...
    """

    code = "too_large"
    status = 413


class Unauthorized(NearflowError):
    """The server wants a token, and got none or a wrong one.

    >>> Client(url, token="wrong").stats()
    Traceback (most recent call last):
    Unauthorized: the token is not one of this server's
    """

    code = "unauthorized"
    status = 401
    exit_code = 2


class Forbidden(NearflowError):
    """The token may only read, or the request came from a foreign web page or host name.

    >>> Client(url, token="read-only").recompute()
    Traceback (most recent call last):
    Forbidden: this token may only read
    """

    code = "forbidden"
    status = 403
    exit_code = 2


class Unavailable(NearflowError):
    """The service cannot answer now; the same call may work later.

    >>> graph.close()
    >>> graph.stats()
    Traceback (most recent call last):
    Unavailable: the engine is closed
    """

    code = "unavailable"
    status = 503


class Overloaded(Unavailable):
    """A server has no room for the request. It says when to come back, in `Retry-After`."""

    retry_after_seconds = 1


class TimedOut(Unavailable, TimeoutError):
    """A call ran past its `timeout`."""


class DiskFailure(Unavailable):
    """The disk is full or failing. The same call may work once it has room.

    >>> DiskFailure.status, issubclass(DiskFailure, Unavailable)
    (507, True)
    """

    code = "disk_failure"
    status = 507


class MemoryFull(Unavailable):
    """The graph has filled its memory budget. Queries work, as do writes that only take away.

    >>> Engine(memory="1MB").add([("ann", "Tea")])
    Traceback (most recent call last):
    MemoryFull: the graph has filled 80% of the memory budget of 1 MB, ...
    """

    code = "memory_full"
    status = 507


class Damaged(NearflowError):
    """Stored data cannot be trusted, and no other copy makes up for it.

    >>> _ = Path("format").write_text("scribbles")
    >>> Engine(data=".")
    Traceback (most recent call last):
    Damaged: ... does not name a nearflow data format
    """

    code = "damaged"


def error_for(code: str, message: str) -> NearflowError:
    """Raise again, on this side of a connection, an error that was sent as its code."""
    kinds = [NearflowError]
    for kind in kinds:
        if kind.code == code:
            return kind(message)
        kinds += kind.__subclasses__()
    return NearflowError(message)


def answer_of(outcome: Answer | NearflowError) -> Answer:
    """Return an outcome that is an answer, and raise one that is an error."""
    if isinstance(outcome, NearflowError):
        raise outcome
    return outcome


def refusal_of(error: NearflowError) -> Refusal:
    message = str(error).encode(errors="backslashreplace").decode()
    suggestions = error.suggestions if isinstance(error, UnknownSeed) else None
    return Refusal(Problem(error.code, message, suggestions))


def error_of(refusal: Refusal) -> NearflowError:
    """The inverse of `refusal_of`."""
    error = error_for(refusal.error.code, refusal.error.message)
    if isinstance(error, UnknownSeed):
        error.suggestions = refusal.error.suggestions or []
    return error
