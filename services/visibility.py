"""Wait until a write is visible to queries: without holding a thread, or for a bounded time."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from threading import Lock

from nearflow.schemas.errors import Unavailable
from nearflow.services.runtime import Runtime


class Visibility:
    def __init__(self, on_demand: Callable[[int], None]) -> None:
        """`on_demand` hears the mark before anyone is told of a position not asked for before."""
        self._on_demand = on_demand
        self._position = self._demanded = 0
        self._waiting: dict[Future[None], int] = {}
        self._lock = Lock()

    def reached(self, position: int) -> Future[None]:
        """Resolve when the mark is at `position` or beyond. Cancel the future to stop waiting."""
        future: Future[None] = Future()
        future.add_done_callback(self._forget)
        with self._lock:
            if position > self._position:
                self._waiting[future] = position
                return future
            self._demand(position)
        future.set_result(None)
        return future

    def advance(self, position: int) -> None:
        with self._lock:
            self._position = position
            due = [future for future, wanted in self._waiting.items() if wanted <= position]
            if due:
                self._demand(position)
        for future in due:
            if future.set_running_or_notify_cancel():
                future.set_result(None)

    def _demand(self, position: int) -> None:
        if position > self._demanded:
            self._demanded = self._position
            self._on_demand(self._position)

    def _forget(self, future: Future[None]) -> None:
        with self._lock:
            self._waiting.pop(future, None)


WAIT_SECONDS = 30.0


def wait_until_visible(runtime: Runtime, position: int) -> None:
    visible = runtime.visible(position)
    try:
        visible.result(WAIT_SECONDS)
    except TimeoutError:
        raise _not_reached(position) from None
    finally:
        visible.cancel()


async def until_visible(runtime: Runtime, position: int) -> None:
    """The same wait, without holding a thread."""
    visible = runtime.visible(position)
    if visible.done():
        return visible.result()
    try:
        return await asyncio.wait_for(asyncio.wrap_future(visible), WAIT_SECONDS)
    except TimeoutError:
        raise _not_reached(position) from None


def _not_reached(position: int) -> Unavailable:
    return Unavailable(
        f"position {position} was not reached in {WAIT_SECONDS:g} s; "
        "`after` takes a position that a write to this engine returned"
    )
