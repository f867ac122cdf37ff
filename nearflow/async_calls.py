"""The timeouts and threads of `calls`, for a coroutine."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

from nearflow.calls import DEADLINE, LATE_SECONDS, Deadline, Errand
from nearflow.schemas.errors import Unavailable

T = TypeVar("T")


@asynccontextmanager
async def within(timeout: float | None, is_write: bool = False) -> AsyncIterator[None]:
    """The block gets a moment more, in which it may fail with a better reason."""
    deadline = Deadline(timeout)
    token = DEADLINE.set(deadline)
    limit = asyncio.timeout(
        deadline.seconds + LATE_SECONDS if deadline.seconds < math.inf else None
    )
    try:
        async with limit:
            yield
    except (TimeoutError, Unavailable) as error:
        if limit.expired():
            raise deadline.error("it may still take effect" if is_write else None) from None
        raise deadline.blamed(error) from error.__cause__
    finally:
        with suppress(ValueError):  # The garbage collector ends a lost task in another context.
            DEADLINE.reset(token)


async def on_thread(work: Callable[[], T]) -> T:
    """Do blocking work inside `within`. If the task is cancelled, it ends at its next checkpoint.

    The loop's own executor is no place for it: the work may wait for a request that needs a thread
    there to look up a host.
    """
    loop, ended = asyncio.get_running_loop(), asyncio.Event()

    def on_end() -> None:
        with suppress(RuntimeError):  # The loop is closed.
            loop.call_soon_threadsafe(ended.set)

    errand = Errand(DEADLINE.get(), work, (), on_end)
    try:
        errand.start()
        await ended.wait()
    except BaseException:
        errand.deadline.is_abandoned = True
        raise
    return errand.outcome(is_write=True)
