"""Keep interrupts out of the library, and hold each call to its timeout.

Python raises KeyboardInterrupt between any two steps of the main thread: after a lock is taken and
before its `with` block begins, or inside Numba's glue, which turns it into a SystemError. So the
main thread does none of a call's work. It hands that to another thread and waits on one plain lock,
where an interrupt does no harm. A caller with a timeout waits in the same way.

Work that its caller has left goes on to its next `checkpoint`, and unwinds from there.
"""

import _thread
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from contextvars import ContextVar, copy_context
from numbers import Real
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from nearflow.schemas.errors import BadInput, TimedOut, Unavailable

T = TypeVar("T")

LOOK_SECONDS = 0.05  # How often waiting work looks whether its caller is still there.
SETTLE_SECONDS = 2.0  # After an interrupt, a write has this long to come to rest.
LATE_SECONDS = 0.1  # After a timeout, the work has this long to say where it had got to.
IDLE_SECONDS = 60.0  # A thread is worth keeping for its arrays, which the next query uses again.


class Abandoned(BaseException):
    """Unwinds work whose caller has left."""


class Deadline:
    """When a call must end, and whether its caller has left before that."""

    def __init__(self, timeout: float | None) -> None:
        if timeout is not None and not (isinstance(timeout, Real) and timeout > 0):
            raise BadInput(f"timeout must be a number of seconds above 0, not {timeout!r}")
        self.seconds = math.inf if timeout is None or timeout > 1e9 else float(timeout)
        self.is_abandoned = False
        self._end = time.monotonic() + self.seconds

    def left(self) -> float:
        return self._end - time.monotonic()

    def error(self, detail: object = None) -> TimedOut:
        message = f"the call ran past its timeout of {self.seconds:g} s"
        return TimedOut(f"{message}: {detail}" if detail else message)

    def blamed(self, error: BaseException) -> BaseException:
        """A socket that was given only the time that was left fails for that reason."""
        is_late = type(error) is Unavailable and self.left() <= 0
        return self.error(error) if is_late else error


DEADLINE = ContextVar("deadline", default=Deadline(None))  # noqa: B039 - nobody abandons this one.
"""That of the call which this thread or task works for."""


def checkpoint() -> None:
    deadline = DEADLINE.get()
    if deadline.is_abandoned:
        raise Abandoned
    if deadline.left() <= 0:
        raise deadline.error()


def checked(items: Iterable[T]) -> Iterator[T]:
    for item in items:
        checkpoint()
        yield item


def pause(seconds: float) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(left, LOOK_SECONDS))
        checkpoint()


def result_of(future: Future[T], seconds: float = math.inf) -> T:
    """As `future.result(seconds)`, with checkpoints."""
    end = time.monotonic() + seconds
    while not future.done() and time.monotonic() < end:
        checkpoint()
        with suppress(TimeoutError):
            future.exception(LOOK_SECONDS)
    return future.result(0)


def read(timeout: float | None, work: Callable[..., T], *arguments: Any) -> T:
    """Do work that changes nothing, so that its caller may leave at once."""
    return _call(timeout, work, arguments, is_write=False)


def write(timeout: float | None, work: Callable[..., T], *arguments: Any) -> T:
    """Do work that changes something. An interrupted caller first lets it come to rest."""
    return _call(timeout, work, arguments, is_write=True)


def read_each(timeout: float | None, items: Generator[T, None, None]) -> Generator[T, None, None]:
    """Take the items of an endless generator, the first of them within `timeout`."""
    while True:
        item, timeout = read(timeout, next, items), None
        try:
            yield item
        except GeneratorExit:  # At any other exit it is still running, and ends by itself.
            items.close()
            raise


class Errand(Generic[T]):
    """Work for another thread. `on_end` is called there once `outcome` may be."""

    def __init__(
        self,
        deadline: Deadline,
        work: Callable[..., T],
        arguments: tuple[Any, ...],
        on_end: Callable[[], object],
    ) -> None:
        self.deadline, self.on_end = deadline, on_end
        self._work, self._arguments, self._context = work, arguments, copy_context()
        self._results: list[T] = []
        self._error: BaseException | None = None

    def start(self) -> None:
        """`Thread.start` waits on a Condition, so even that is left to another thread."""
        try:
            _idle.pop().put(self)
        except IndexError:
            (inbox := Inbox()).put(self)
            try:
                _thread.start_new_thread(_start_thread, (inbox,))
            except RuntimeError:  # No thread can be had, as while the interpreter shuts down.
                _do(inbox.get())

    def run(self) -> None:
        self._context.run(DEADLINE.set, self.deadline)
        try:
            self._results.append(self._context.run(self._work, *self._arguments))
        except BaseException as error:
            self._error = self.deadline.blamed(error)

    def has_ended(self) -> bool:
        return bool(self._results) or self._error is not None

    def outcome(self, is_write: bool) -> T:
        if self._error is not None:
            raise self._error
        if not self._results:
            raise self.deadline.error("it may still take effect" if is_write else None)
        return self._results[0]

    def pass_notes(self, interrupt: BaseException) -> None:
        """Let the caller's exception say how far the work had come."""
        for note in getattr(self._error, "__notes__", ()):
            interrupt.add_note(note)


Inbox = SimpleQueue[Errand[Any] | None]
_idle: list[Inbox] = []
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_idle.clear)


def release_threads() -> None:
    with suppress(IndexError):
        while True:
            _idle.pop().put(None)


def _call(
    timeout: float | None, work: Callable[..., T], arguments: tuple[Any, ...], is_write: bool
) -> T:
    is_main = threading.get_ident() == threading.main_thread().ident
    if (timeout is None and not is_main) or sys.is_finalizing():
        return work(*arguments)
    deadline, ended = Deadline(timeout), threading.Lock()
    errand = Errand(deadline, work, arguments, ended.release)
    ended.acquire()
    try:
        errand.start()
        # A signal that another thread has caught wakes no lock, so the wait is cut into steps.
        while (left := deadline.left() + LATE_SECONDS) > 0:
            if ended.acquire(timeout=min(left, LOOK_SECONDS)):
                break
    except BaseException as interrupt:
        deadline.is_abandoned = True
        if is_write and not errand.has_ended():
            ended.acquire(timeout=SETTLE_SECONDS)
        errand.pass_notes(interrupt)
        raise
    return errand.outcome(is_write)


def _start_thread(inbox: Inbox) -> None:
    try:
        threading.Thread(target=_serve, args=[inbox], name="nearflow-call", daemon=True).start()
    except RuntimeError:
        _do(inbox.get())


def _serve(inbox: Inbox) -> None:
    while _do(_next(inbox), inbox):
        pass


def _do(errand: Errand[Any] | None, inbox: Inbox | None = None) -> bool:
    """The thread is idle again before its caller hears, so that the next call finds it."""
    if errand is not None:
        errand.run()
        if inbox is not None:
            _idle.append(inbox)
        errand.on_end()
    return errand is not None


def _next(inbox: Inbox) -> Errand[Any] | None:
    with suppress(Empty):
        return inbox.get(timeout=IDLE_SECONDS)
    with suppress(ValueError):
        _idle.remove(inbox)
        return None
    with suppress(Empty):  # A caller has just taken this thread, or did and was interrupted.
        return inbox.get(timeout=IDLE_SECONDS)
    return None
