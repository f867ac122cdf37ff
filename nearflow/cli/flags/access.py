"""The flags that say who may talk to a server, and the one by which a client shows that it may."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from nearflow.cli.flags.engine import setting
from nearflow.schemas.access import Access

T = TypeVar("T")

token_option = setting("--token", metavar="TOKEN", help="The server's token, if it has one.")

_ACCESS_FLAGS = (
    setting("--token", metavar="TOKEN", help="Answer only requests that bear this token."),
    setting("--read-token", metavar="TOKEN", help="A second token, which may only read."),
    setting("--allow-anonymous", is_flag=True, help="Listen beyond loopback without a token."),
    setting(
        "--allowed-hosts",
        multiple=True,
        metavar="NAME,...",
        help="Names besides localhost under which a server with no token answers.",
    ),
)


def access_options(command: Callable[..., T]) -> Callable[..., T]:
    """Add a server's access flags to a command, which receives them as one keyword: `access`."""

    @functools.wraps(command)
    def with_access(*args: Any, **keywords: Any) -> T:
        flags = {name: keywords.pop(name) for name in Access.__struct_fields__}
        flags["allowed_hosts"] = tuple(" ".join(flags["allowed_hosts"]).replace(",", " ").split())
        return command(*args, access=Access(**flags), **keywords)

    for flag in reversed(_ACCESS_FLAGS):
        flag(with_access)
    return with_access
