"""The OpenAPI document of the HTTP interface. A route is one entry in `ROUTES`."""

import inspect
from collections.abc import Mapping, Sequence
from functools import cache
from http import HTTPStatus
from typing import Any, NamedTuple, TypeAlias

import msgspec

from nearflow.schemas import limits
from nearflow.schemas.answers import (
    Answer,
    Mark,
    Matches,
    Neighbours,
    Receipt,
    Refusal,
    Stats,
    Status,
)
from nearflow.schemas.control import STATUSES, JobList, JobRequest, Outcome
from nearflow.schemas.dataflow import Flow
from nearflow.schemas.edge import Edge, EraseRequest, RenameRequest, TagEntry
from nearflow.schemas.query import FALLBACKS, MATCHINGS, MODES, SIDES, UNKNOWNS
from nearflow.schemas.query_request import Question

Schema: TypeAlias = dict[str, Any]

JSON = "application/json"
REFERENCE = "#/components/schemas/{name}"
DOCUMENTS = (
    Answer,
    Edge,
    EraseRequest,
    Flow,
    JobList,
    JobRequest,
    Mark,
    Matches,
    Neighbours,
    Outcome,
    Question,
    Receipt,
    Refusal,
    RenameRequest,
    Stats,
    Status,
    TagEntry,
)


class Route(NamedTuple):
    name: str
    summary: str
    responses: Mapping[int, Schema]  # Any other status comes with the error document.
    parameters: Sequence[Schema] = ()
    body: Mapping[str, Schema] = {}  # by media type
    media_type: str = JSON
    needs_token: bool = True


def _ref(document: type) -> Schema:
    return {"$ref": REFERENCE.format(name=document.__name__)}


def _list(items: Schema, most: int | None = None) -> Schema:
    return {"type": "array", "items": items} | ({"maxItems": most} if most else {})


def _whole(least: int, most: int) -> Schema:
    return {"type": "integer", "minimum": least, "maximum": most}


def _object(required: str, **properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": [required]}


def _parameter(
    name: str, description: str, schema: Schema, place: str = "query", required: bool = False
) -> Schema:
    where = {"name": name, "in": place, "required": required}
    return where | {"description": description, "schema": schema}


_TEXT = {"type": "string"}
_FLAG = {"type": "boolean", "default": False}
_SIDE = {"type": "string", "enum": list(SIDES)}
_MODE = {"type": "string", "enum": list(MODES), "default": "exact"}
_ID = {"type": "string", "minLength": 1, "maxLength": limits.MAX_ID_BYTES}
_WEIGHT = {"type": "number", "minimum": limits.MIN_WEIGHT, "maximum": limits.MAX_WEIGHT}
_TAGS = _list(_TEXT | {"minLength": 1, "maxLength": limits.MAX_TAG_BYTES}, limits.MAX_QUERY_TAGS)
_DISCOUNT = {"type": "number", "minimum": 0, "maximum": 1}
_RESTART = {"type": "number", "minimum": limits.MIN_RESTART, "exclusiveMaximum": 1}
_UNKNOWN = {"type": "string", "enum": list(UNKNOWNS), "default": "error"}
_FALLBACK = {"type": "string", "enum": list(FALLBACKS), "default": "none"}
_POSITION = {"type": "integer", "minimum": 0}
_EXPLAIN = {"anyOf": [{"type": "boolean"}, _whole(0, limits.MAX_VIA)]}
_QUESTIONS = _object("queries", queries=_list(_ref(Question), limits.MAX_QUERIES), after=_POSITION)
_ANSWERS = _object("answers", answers=_list({"oneOf": [_ref(Answer), _ref(Refusal)]}))
_RETRY_AFTER = {
    "description": "With a 503 for overload: the seconds to wait before trying again.",
    "schema": {"type": "integer"},
}

_AFTER = _parameter("after", "Wait until the write with this position is visible.", _POSITION)
_KEY = _parameter("Idempotency-Key", "Makes a retry safe.", _TEXT, "header")
_JOB = _parameter("id", "The job's id.", _TEXT, "path", required=True)
_K = _parameter("k", "The number of results.", _whole(1, limits.MAX_K) | {"default": 10})
_QUERY = [
    *(_parameter(side, f"The seed {side}s.", _list(_ID, limits.MAX_SEEDS)) for side in SIDES),
    *(
        _parameter(f"{side}_weight", f"A weight for each seed {side}, in order.", _list(_WEIGHT))
        for side in SIDES
    ),
    _parameter("to", "The side to rank.", _SIDE | {"default": "item"}),
    _K,
    _parameter("mode", "exact is proven to 0.1%; fast samples the walk.", _MODE),
    _parameter("exclude", "Ids of side `to` to leave out.", _list(_ID, limits.MAX_EXCLUDED)),
    _parameter("unseen", "Leave out the seeds' own neighbours.", _FLAG),
    _parameter("explain", "How many neighbours to list in each `via`; true is 3.", _EXPLAIN),
    _parameter("discount", "Divide each score by the weighted degree to this power.", _DISCOUNT),
    _parameter("restart", "The restart probability, in place of the server's.", _RESTART),
    _parameter("tag", "Results must have all of these tags.", _TAGS),
    _parameter("not_tag", "Results must have none of these tags.", _TAGS),
    _parameter("among", "Only these ids can be results.", _list(_ID, limits.MAX_AMONG)),
    _parameter(
        "min_overlap",
        "Results on the seeds' own side must share this many neighbours with them.",
        _whole(0, 2**31 - 1),
    ),
    _parameter("unknown", "skip leaves out unknown seeds, and lists them in `skipped`.", _UNKNOWN),
    _parameter("fallback", "popular fills the places that the walk leaves empty.", _FALLBACK),
    _AFTER,
]

ROUTES = {
    "POST /v1/edges": Route(
        "addEdges",
        "Add edges: all of them or, if one is bad, none.",
        {200: _ref(Receipt)},
        [_KEY],
        {JSON: {"oneOf": [_list(_ref(Edge)), _ref(Edge)]}, "application/x-ndjson": _TEXT},
    ),
    "POST /v1/tags": Route(
        "setTags",
        "Set the tags of some ids: all of them or, if one is bad, none.",
        {200: _ref(Receipt)},
        body={
            JSON: {"oneOf": [_list(_ref(TagEntry)), _ref(TagEntry)]},
            "application/x-ndjson": _TEXT,
        },
    ),
    "POST /v1/rename": Route(
        "rename",
        "Give a node another id. If that exists, the two are merged.",
        {200: _ref(Receipt)},
        [_KEY],
        {JSON: _ref(RenameRequest)},
    ),
    "POST /v1/erase": Route(
        "erase",
        "Remove a node from the graph and from the data folder.",
        {200: _ref(Receipt)},
        [_KEY],
        {JSON: _ref(EraseRequest)},
    ),
    "GET /v1/neighbours": Route(
        "neighbours",
        "List the edges of one item or one user, heaviest first.",
        {200: _ref(Neighbours)},
        [
            *(_parameter(side, f"The {side}.", _ID) for side in SIDES),
            _K,
            _parameter("offset", "How many to pass over.", _POSITION),
            _AFTER,
        ],
    ),
    "GET /v1/export": Route(
        "export",
        "Download the edges as an Arrow stream: all, or those near some seeds.",
        {200: _TEXT},
        [
            *_QUERY[:2],
            _parameter("hops", "How far is near.", _whole(1, limits.MAX_HOPS) | {"default": 2}),
            _AFTER,
        ],
        media_type="application/vnd.apache.arrow.stream",
    ),
    "GET /v1/backup": Route(
        "backup",
        "Download a snapshot, of which `nearflow backup` makes a data folder.",
        {200: _TEXT},
        [_AFTER],
        media_type="application/octet-stream",
    ),
    "GET /v1/replays/{id}": Route(
        "replayed",
        "Say how far a replay has come, or how much of a log the last replay of it holds.",
        {200: _ref(Mark)},
        [_parameter("id", "The replay's id.", _TEXT, "path", required=True)],
    ),
    "GET /v1/top": Route(
        "top", "Rank the nodes closest to the seeds.", {200: _ref(Answer)}, _QUERY
    ),
    "POST /v1/top": Route(
        "topMany",
        "Answer several queries, in order. Each succeeds or fails alone. "
        f"Their k * (1 + explain) may sum to {limits.MAX_RESULTS:,}.",
        {200: _ANSWERS},
        body={JSON: _QUESTIONS},
    ),
    "GET /v1/watch": Route(
        "watch",
        "Follow a query: `top` events carry an Answer, and `error` events a Refusal.",
        {200: _TEXT},
        _QUERY,
        media_type="text/event-stream",
    ),
    "GET /v1/search": Route(
        "search",
        "Find ids, in any letter case, busiest first.",
        {200: _ref(Matches)},
        [
            _parameter("q", "The text to look for.", _TEXT, required=True),
            _parameter(
                "match",
                "Whether the text begins the id, begins its words, or is a few typos from it.",
                {"type": "string", "enum": list(MATCHINGS), "default": "prefix"},
            ),
            _parameter("side", "Search only this side.", _SIDE),
            _K,
            _AFTER,
        ],
    ),
    "GET /v1/stats": Route("stats", "Describe the graph.", {200: _ref(Stats)}, [_AFTER]),
    "POST /v1/recompute": Route(
        "recompute",
        "Repartition the graph.",
        {200: _ref(Stats), 202: _ref(Status)},
        [_parameter("wait", "Answer with the stats once it is done.", _FLAG)],
    ),
    "POST /v1/jobs": Route(
        "startJob",
        "Start a batch job. An id that is known runs nothing, and gets that job's state.",
        {202: _ref(Outcome)},
        [_parameter("Idempotency-Key", "The id, if the body has none.", _TEXT, "header")],
        {JSON: _ref(JobRequest)},
    ),
    "GET /v1/jobs": Route(
        "jobs",
        "List the jobs that are remembered, newest first.",
        {200: _ref(JobList)},
        [
            _parameter("status", "Only jobs in this state.", {"enum": list(STATUSES)}),
            _parameter("k", "At most this many.", {"type": "integer", "minimum": 1}),
        ],
    ),
    "GET /v1/jobs/{id}": Route("job", "Say how far a job has come.", {200: _ref(Outcome)}, [_JOB]),
    "DELETE /v1/jobs/{id}": Route(
        "cancelJob",
        "Stop a job, unless it has finished.",
        {200: _ref(Outcome)},
        [_JOB, _parameter("remove", "Also delete its output, and leave it out of lists.", _FLAG)],
    ),
    "GET /v1/jobs/{id}/output": Route(
        "jobOutput",
        "Download a finished job's output, in the format that its `params` name.",
        {200: _TEXT},
        [_JOB],
        media_type="*/*",
    ),
    "GET /v1/flow": Route("flow", "Describe the dataflow, for the page.", {200: _ref(Flow)}),
    "GET /metrics": Route(
        "metrics", "Report to Prometheus.", {200: _TEXT}, media_type="text/plain"
    ),
    "GET /v1/openapi.json": Route("openapi", "Return this document.", {200: {"type": "object"}}),
    "GET /": Route(
        "page", "Return the live page.", {200: _TEXT}, media_type="text/html", needs_token=False
    ),
    "GET /page/{name}": Route(
        "pageFile",
        "Return a file that the page loads. Their names may change.",
        {200: _TEXT},
        [_parameter("name", "The file's name.", _TEXT, "path", required=True)],
        media_type="*/*",
        needs_token=False,
    ),
    "GET /healthz": Route(
        "health", "Succeed while the process lives.", {200: _ref(Status)}, needs_token=False
    ),
    "GET /readyz": Route(
        "readiness", "Succeed when it can serve.", {200: _ref(Status)}, needs_token=False
    ),
}


@cache
def openapi() -> Schema:
    paths: dict[str, Schema] = {}
    for line, route in ROUTES.items():
        method, path = line.split()
        paths.setdefault(path, {})[method.lower()] = _operation(route)
    _, schemas = msgspec.json.schema_components(DOCUMENTS, ref_template=REFERENCE)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "nearflow",
            "summary": "Live random-walk proximity on bipartite edge streams.",
            "version": "1",
        },
        "paths": paths,
        "security": [{}, {"token": []}],
        "components": {
            "schemas": without_examples(schemas),
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def without_examples(schemas: dict[str, Schema]) -> dict[str, Schema]:
    """Cut the Python example from each description, which msgspec takes from a docstring."""
    for schema in schemas.values():  # Versions of Python differ in how docstrings are indented.
        schema["description"] = inspect.cleandoc(schema["description"]).partition("\n\n>>>")[0]
    return schemas


def _operation(route: Route) -> Schema:
    responses = {
        str(status): _response(HTTPStatus(status).phrase, route.media_type, schema)
        for status, schema in route.responses.items()
    }
    error = _response("An error", JSON, _ref(Refusal)) | {"headers": {"Retry-After": _RETRY_AFTER}}
    operation: Schema = {
        "operationId": route.name,
        "summary": route.summary,
        "parameters": list(route.parameters),
        "responses": responses | {"default": error},
    }
    if route.body:
        content = {media_type: {"schema": schema} for media_type, schema in route.body.items()}
        operation["requestBody"] = {"required": True, "content": content}
    return operation if route.needs_token else operation | {"security": []}


def _response(description: str, media_type: str, schema: Schema) -> Schema:
    return {"description": description, "content": {media_type: {"schema": schema}}}
