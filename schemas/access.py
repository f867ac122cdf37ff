"""Who may talk to a server."""

import ipaddress
import re
import socket

from msgspec import Struct

from nearflow.schemas.errors import BadInput

MAX_TOKEN_LENGTH = 1024

_TOKEN = re.compile(rf"[!-~]{{1,{MAX_TOKEN_LENGTH}}}")
_HOST_NAME = re.compile(r"[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*\.?")


class Access(Struct, frozen=True, kw_only=True):
    """By default: any program on this machine, and no web page but the server's own."""

    token: str | None = None
    """Needed for every request but the health checks."""

    read_token: str | None = None
    """A second token, which may only read."""

    allow_anonymous: bool = False
    """Listen beyond loopback even without a token."""

    allowed_hosts: tuple[str, ...] = ()
    """Names, besides localhost, under which a server with no token answers."""

    def __post_init__(self) -> None:
        check_token(self.token, "the token")
        check_token(self.read_token, "the read token")
        if self.read_token and not self.token:
            raise BadInput("--read-token needs --token, or anyone could still write")
        if self.token and self.token == self.read_token:
            raise BadInput("--read-token must differ from --token")
        for name in self.allowed_hosts:
            if not _HOST_NAME.fullmatch(name):
                raise BadInput(f"--allowed-hosts takes names with no scheme or port, not {name!r}")

    def __repr__(self) -> str:
        """Leave the tokens out, so that no log or traceback can show them."""
        return f"<Access {'by token' if self.token else 'without a token'}>"

    def check(self, host: str) -> None:
        """Refuse to listen on `host` if that would open the graph to other machines unasked."""
        if not (self.token or self.allow_anonymous) and _beyond_loopback(host):
            raise BadInput(
                f"listening on {host} would let other machines read and change the graph; "
                "set --token (or NEARFLOW_TOKEN), or pass --allow-anonymous"
            )


def check_token(token: str | None, what: str) -> None:
    """Refuse what cannot travel in a header, without repeating it."""
    if token is not None and not (isinstance(token, str) and _TOKEN.fullmatch(token)):
        raise BadInput(f"{what} must be 1 to {MAX_TOKEN_LENGTH:,} ASCII characters, none blank")


def _beyond_loopback(host: str) -> bool:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise BadInput(f"cannot listen on {host!r}: no such host") from None
    return not all(ipaddress.ip_address(place[0]).is_loopback for *_, place in found)
