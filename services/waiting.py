"""Wait, for a bounded time, until a write is visible to queries."""

import asyncio

from nearflow.schemas.errors import Unavailable
from nearflow.services.runtime import Runtime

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
