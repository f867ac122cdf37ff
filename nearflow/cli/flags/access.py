"""The flags that say who may talk to a server, and the one by which a client shows that it may."""

from typing import Any

from nearflow.cli.flags.groups import group, secret, setting
from nearflow.schemas.access import Access

token_option = secret("--token", metavar="TOKEN", help="The server's token, if it has one.")

_ACCESS_FLAGS = (
    secret("--token", metavar="TOKEN", help="Answer only requests that bear this token."),
    secret("--read-token", metavar="TOKEN", help="A second token, which may only read."),
    setting("--allow-anonymous", is_flag=True, help="Listen beyond loopback without a token."),
    setting(
        "--allowed-hosts",
        multiple=True,
        metavar="NAME,...",
        help="Names besides localhost under which a server with no token answers.",
    ),
)


def _access(allowed_hosts: tuple[str, ...], **values: Any) -> Access:
    return Access(allowed_hosts=tuple(" ".join(allowed_hosts).replace(",", " ").split()), **values)


access_options = group("access", _ACCESS_FLAGS, _access)
