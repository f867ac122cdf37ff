"""Count every request, and log those that fail, or all of them.

No header and no query string is logged, since those hold tokens and ids.
"""

import asyncio
import logging
import time

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from nearflow.schemas.access import Access
from nearflow.services.http.connections import Caller
from nearflow.services.http.errors import CAUSE
from nearflow.services.monitoring import metrics

log = logging.getLogger(__name__)
access_log = logging.getLogger("nearflow.access")
access_log.setLevel(logging.WARNING)  # It is silent until somebody asks for it.

HUNG_UP = 499  # As nginx has it.
METHODS = ("GET", "HEAD", "POST", "DELETE")
MOST_CHARACTERS = 300


def accounting(access: Access) -> Middleware:
    @web.middleware
    async def accounted(request: web.Request, handler: Handler) -> web.StreamResponse:
        began = time.perf_counter()
        try:
            with Caller.of(request).answering():
                response = await handler(request)
        except asyncio.CancelledError:
            _account(request, HUNG_UP, began, access)
            raise
        _account(request, response.status, began, access)
        return response

    return accounted


def _account(request: web.Request, status: int, began: float, access: Access) -> None:
    resource = request.match_info.route.resource
    route = resource.canonical if resource else "other"
    method = request.method if request.method in METHODS else "other"
    metrics.REQUESTS.labels(method, route, status).inc()
    if cause := request.get(CAUSE):
        # A seed that is not there, or not yet, is routine, and the message would name it.
        level = logging.DEBUG if status == 404 else logging.WARNING
        words = method, route, request.remote, status, _safe(cause, access)
        log.log(level, "%s %s from %s got %d: %s", *words, extra={"kind": (route, status)})
    if access_log.isEnabledFor(logging.INFO):
        fields = {
            "remote": request.remote,
            "method": method,
            "path": _safe(request.path, access),
            "status": status,
            "seconds": round(time.perf_counter() - began, 6),
        }
        access_log.info("%s %s %s %d %.6f", *fields.values(), extra={"fields": fields})


def _safe(text: str, access: Access) -> str:
    """Make a caller's text one short line, without a token that it has put in the wrong place."""
    for token in sorted(filter(None, (access.token, access.read_token)), key=len, reverse=True):
        text = text.replace(token, "[token]")
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:MOST_CHARACTERS])
