"""Let a request through by its token or, where there is none, by where it comes from.

A browser sends a foreign page's requests to loopback too, but never with our token. So a server
with a token checks only that, and one without checks the headers that a page cannot forge.
"""

import hashlib
import hmac
import ipaddress
import re

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from nearflow.schemas.access import Access
from nearflow.schemas.errors import Forbidden, Unauthorized

OPEN_ROUTES = ("/healthz", "/readyz", "/", "/page/{name}")  # They tell nothing of the graph.
READS = ("GET", "HEAD")
READ_BY_POST = ("POST", "/v1/top")

_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+))(?::[0-9]*)?")


def guard(access: Access) -> Middleware:
    names = {"localhost", *(name.lower().removesuffix(".") for name in access.allowed_hosts)}

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        if access.token is None:
            _require_known_host(request, names)
            _require_own_page(request)
        elif not _is_open(request):
            _require_token(request, access)
        return await handler(request)

    return guarded


def _is_open(request: web.Request) -> bool:
    resource = request.match_info.route.resource
    return resource is not None and resource.canonical in OPEN_ROUTES


def _require_token(request: web.Request, access: Access) -> None:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        raise Unauthorized(
            "this server needs a token: pass --token, set NEARFLOW_TOKEN, "
            "or send the header 'Authorization: Bearer TOKEN'"
        )
    writer, reader = _matches(given, access.token), _matches(given, access.read_token)
    if not (writer or reader):
        raise Unauthorized("the token is not one of this server's")
    if not (writer or request.method in READS or (request.method, request.path) == READ_BY_POST):
        raise Forbidden("this token may only read")


def _matches(given: str, token: str | None) -> bool:
    """Digests are compared, so that the time taken gives away not even the token's length."""
    return token is not None and hmac.compare_digest(_digest(given.strip()), _digest(token))


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="backslashreplace")).digest()


def _require_known_host(request: web.Request, names: set[str]) -> None:
    """A page can point its own name at this machine (DNS rebinding), but must then send it."""
    host = request.headers.get("Host")
    if host is None:  # HTTP/1.0, which no browser speaks.
        return
    parts = _HOST.fullmatch(host.lower())
    name = (parts["v6"] or parts["name"]).removesuffix(".") if parts else ""
    if not (name in names or name.endswith(".localhost") or _is_address(name)):
        raise Forbidden(
            f"this server does not answer as {host[:100]!r}; "
            "start it with that name in --allowed-hosts, or with --token"
        )


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _require_own_page(request: web.Request) -> None:
    """Images and scripts are fetched with no Origin: there, Sec-Fetch-Site tells."""
    host = request.headers.get("Host", "").lower()
    origins = {origin.lower() for origin in request.headers.getall("Origin", ())}
    own_origin = origins <= {f"http://{host}", f"https://{host}"}
    own_site = request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
    if not (own_origin and (own_site or _follows_link_home(request))):
        raise Forbidden("requests from other web pages are refused")


def _follows_link_home(request: web.Request) -> bool:
    return (
        (request.method, request.path) == ("GET", "/")
        and request.headers.get("Sec-Fetch-Mode") == "navigate"
        and request.headers.get("Sec-Fetch-Dest", "document") == "document"
    )
