"""Every failure leaves the server as `{"error": {"code", "message"}}`."""

import logging
from http import HTTPStatus

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from nearflow.schemas.errors import NearflowError, Overloaded, Unauthorized, refusal_of
from nearflow.services.monitoring import metrics

log = logging.getLogger(__name__)

CAUSE = web.RequestKey("cause", str)
"""Why a request was refused."""


def document(content: object, status: int = 200) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(content), status=status, content_type="application/json"
    )


def refusal(error: NearflowError) -> web.Response:
    response = document(refusal_of(error), error.status)
    if isinstance(error, Unauthorized):
        response.headers["WWW-Authenticate"] = 'Bearer realm="nearflow"'
    if isinstance(error, Overloaded):
        response.headers["Retry-After"] = str(error.retry_after_seconds)
    return response


@web.middleware
async def error_documents(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except NearflowError as error:
        request[CAUSE] = str(error)
        return refusal(error)
    except web.HTTPMethodNotAllowed as error:
        allowed = ", ".join(sorted(error.allowed_methods))
        request[CAUSE] = f"{request.path} takes {allowed}, not {request.method}"
        response = _error_document(405, request[CAUSE])
        response.headers["Allow"] = allowed
        return response
    except web.HTTPNotFound:
        request[CAUSE] = f"there is no route {request.path[:200]}"
        return _error_document(404, request[CAUSE])
    except web.HTTPError as error:
        request[CAUSE] = error.text or error.reason
        return _error_document(error.status, request[CAUSE])
    except Exception:
        resource = request.match_info.route.resource
        log.exception("%s %s failed", request.method, resource and resource.canonical)
        return _error_document(500, "the server failed; its log has the cause", NearflowError.code)


class Connection(web.RequestHandler):
    """Also answers with a document when a request is too malformed to reach a route."""

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        metrics.REQUESTS.labels("other", "other", status).inc()
        if status >= 500:
            return super().handle_error(request, status, exc, message)
        cause = " ".join((message or "").split())[:200]
        response = _error_document(status, f"the request cannot be read: {cause}")
        response.force_close()
        return response


def _error_document(status: int, message: str, code: str | None = None) -> web.Response:
    message = message.encode(errors="backslashreplace").decode()
    code = code or HTTPStatus(status).name.lower()
    return document({"error": {"code": code, "message": message}}, status)
