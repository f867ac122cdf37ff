"""Wait until a write is visible to queries: without holding a thread, or for a bounded time."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from threading import Lock

from nearflow.graph.view import View
from nearflow.schemas.errors import Unavailable
from nearflow.schemas.inputs import Offsets, covers
from nearflow.services.runtime import Runtime


class Visibility:
    def __init__(self, on_demand: Callable[[int], None]) -> None:
        """`on_demand` hears the position before anyone is told of one not asked for before."""
        self._on_demand = on_demand
        self._position = self._demanded = 0
        self._offsets: Offsets = {}
        self._waiting: dict[Future[None], tuple[int, Offsets]] = {}
        self._lock = Lock()

    def reached(self, position: int) -> Future[None]:
        """Resolve when `position` is visible. Cancel the future to stop waiting."""
        future: Future[None] = Future()
        self.resolve_at(future, position, {})
        return future

    def resolve_at(self, future: Future[None], position: int, offsets: Offsets) -> None:
        """Resolve a future when `position` is visible and the inputs are read up to `offsets`."""
        with self._lock:
            if is_due := self._has(position, offsets):
                self._demand(self._position if offsets else position)
            else:
                self._waiting[future] = position, offsets
        if not is_due:
            future.add_done_callback(self._forget)
        elif future.set_running_or_notify_cancel():
            future.set_result(None)

    def advance(self, view: View) -> None:
        with self._lock:
            self._position, self._offsets = view.position, view.offsets
            due = [future for future, wanted in self._waiting.items() if self._has(*wanted)]
            for future in due:
                del self._waiting[future]
                self._demand(view.position)
        for future in due:
            if future.set_running_or_notify_cancel():
                future.set_result(None)

    def _has(self, position: int, offsets: Offsets) -> bool:
        return position <= self._position and covers(self._offsets, offsets)

    def _demand(self, position: int) -> None:
        if position > self._demanded:
            self._demanded = self._position
            self._on_demand(self._position)

    def _forget(self, future: Future[None]) -> None:
        with self._lock:
            self._waiting.pop(future, None)


WAIT_SECONDS = 30.0


def wait_until_visible(
    runtime: Runtime, position: int, wait: Callable[[Future[None], float], None] = Future.result
) -> None:
    visible = runtime.visible(position)
    try:
        wait(visible, WAIT_SECONDS)
    except Unavailable:
        raise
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
