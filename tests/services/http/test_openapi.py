"""The OpenAPI document is valid, and true of the running server."""

import json
from contextlib import closing

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import OpenAPIV31SpecValidator
from servers import connect, get, request

from nearflow.schemas.access import Access
from nearflow.schemas.openapi import ROUTES, openapi
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.http.server import _application, address, listen, serve_http
from nearflow.services.monitoring.readiness import Readiness

EDGES = [{"user": "ann", "item": "Tea"}, {"user": "ann", "item": 7, "weight": 2}]
QUERIES = [{"item": {"Tea": 2}, "explain": True}, {"item": ["tea"]}, {"user": "ann", "k": 0}]
CALLS = [
    ("POST /v1/edges", "", EDGES, "write", 200),
    ("POST /v1/edges", "", EDGES, "read", 403),
    ("POST /v1/edges", "", "[{", "write", 400),
    ("POST /v1/tags", "", [{"item": "Tea", "tags": ["hot"]}], "write", 200),
    ("POST /v1/tags", "", [], "read", 403),
    ("GET /v1/top", "?user=ann&user=x&unknown=skip&tag=hot&discount=0.5", None, "read", 200),
    ("POST /v1/rename", "", {"item": "Chai", "to": 8}, "write", 200),
    ("POST /v1/rename", "", '{"item": "Chai"}', "write", 400),
    ("POST /v1/erase", "", {"user": "zoe"}, "write", 200),
    ("POST /v1/erase", "", {"user": "ann"}, "read", 403),
    ("GET /v1/neighbours", "?user=ann&k=1", None, "read", 200),
    ("GET /v1/neighbours", "?user=ann&item=Tea", None, "read", 400),
    ("GET /v1/export", "?item=Chai&hops=1", None, "read", 404),
    ("GET /v1/backup", "", None, "wrong", 401),
    ("GET /v1/replays/{id}", "", None, "read", 200),
    ("GET /v1/top", "?item=Tea&item_weight=2&explain=true&exclude=x", None, "read", 200),
    ("GET /v1/top", "?user=ann&unseen=true&mode=fast&after=1", None, "read", 200),
    ("GET /v1/top", "?item=tea", None, "read", 404),
    ("GET /v1/top", "?item=Tea&item_weight=x", None, "read", 400),
    ("GET /v1/top", "?item=Tea&item=Tea&item_weight=1&item_weight=2", None, "read", 400),
    ("GET /v1/top", "?item=Tea", None, "wrong", 401),
    ("POST /v1/top", "", {"queries": QUERIES, "after": 1}, "read", 200),
    ("POST /v1/top", "", '{"queries": [7, {"k": "x"}, {"item": "\\ud800"}', "read", 400),
    ("POST /v1/top", "", '{"queries": [7, {"k": "x"}, {"colour": 1}]}', "read", 200),
    ("POST /v1/top", "", json.dumps({"queries": [{}] * 101}), "read", 413),
    ("GET /v1/watch", "?item=Tea&k=0", None, "read", 400),
    ("GET /v1/search", "?q=t&side=item&k=2", None, "read", 200),
    ("GET /v1/search", "", None, "read", 400),
    ("GET /v1/stats", "", None, "read", 200),
    ("GET /v1/flow", "", None, "read", 200),
    ("GET /metrics", "", None, "wrong", 401),
    ("POST /v1/recompute", "", None, "write", 202),
    ("POST /v1/recompute", "?wait=true", None, "write", 200),
    ("POST /v1/jobs", "", {"job": "motifs", "params": {"size": 3}, "id": "r"}, "write", 202),
    ("POST /v1/jobs", "", {"job": "motifs"}, "read", 403),
    ("POST /v1/jobs", "", {"job": "sort"}, "write", 400),
    ("GET /v1/jobs", "?k=5", None, "read", 200),
    ("GET /v1/jobs", "?status=asleep", None, "read", 400),
    ("GET /v1/jobs/{id}", "", None, "read", 200),
    ("DELETE /v1/jobs/{id}", "", None, "read", 403),
    ("DELETE /v1/jobs/{id}", "", None, "write", 200),
    ("GET /v1/jobs/{id}/output", "", None, "wrong", 401),
    ("GET /v1/openapi.json", "", None, "read", 200),
    ("GET /page/{name}", "", None, "wrong", 404),
    ("GET /healthz", "", None, "wrong", 200),
    ("GET /readyz", "", None, "wrong", 200),
]


@pytest.fixture(scope="module")
def runtime():
    with closing(Embedded(Settings())) as runtime:
        yield runtime


@pytest.fixture(scope="module")
def url(runtime):
    access = Access(token="write", read_token="read")
    with listen("127.0.0.1", 0) as listener, serve_http(runtime, listener, access):
        request(address(listener), "POST", "/v1/edges", EDGES, bearer("write"))
        yield address(listener)


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def validate(document, schema):
    Draft202012Validator(schema | {"components": openapi()["components"]}).validate(document)


def test_the_served_document_is_valid_openapi(url):
    assert get(url, "/v1/openapi.json")[0] == 401
    _, served = request(url, "GET", "/v1/openapi.json", headers=bearer("read"))
    assert served == openapi()
    OpenAPIV31SpecValidator(served).validate()


def test_it_has_the_routes_of_the_application_and_each_is_tried(runtime):
    routes = _application(runtime, Readiness(runtime), Access(), None, 100).router.routes()
    served = {f"{r.method} {r.resource.canonical}" for r in routes if r.method != "HEAD"}
    assert served == ROUTES.keys() == {"GET /", *(route for route, *_ in CALLS)}


@pytest.mark.parametrize(
    ("route", "query", "body", "token", "status"), CALLS, ids=lambda v: str(v)[:24]
)
def test_real_requests_and_responses_fit_it(url, route, query, body, token, status):
    method, path = route.split()
    operation = openapi()["paths"][path][method.lower()]
    target = path.format(id="r", name="absent.js") + query
    answered, document = request(url, method, target, body, bearer(token))
    assert answered == status
    response = operation["responses"][str(status) if status < 400 else "default"]
    validate(document, response["content"]["application/json"]["schema"])
    named = {pair.partition("=")[0] for pair in query[1:].split("&") if pair}
    assert named <= {parameter["name"] for parameter in operation["parameters"]}
    if isinstance(body, list | dict):
        validate(body, operation["requestBody"]["content"]["application/json"]["schema"])


def test_the_page_has_its_stated_type_and_needs_no_token(url):
    with connect(url) as connection:
        connection.request("GET", "/")
        response = connection.getresponse()
    assert (response.status, openapi()["paths"]["/"]["get"]["security"]) == (200, [])
    assert response.headers.get_content_type() == ROUTES["GET /"].media_type


def test_the_stream_has_its_stated_type_and_carries_answers(url):
    with connect(url) as connection:
        connection.request("GET", "/v1/watch?item=Tea&explain=1", headers=bearer("read"))
        response = connection.getresponse()
        assert response.headers.get_content_type() == ROUTES["GET /v1/watch"].media_type
        data = next(line for line in response if line.startswith(b"data:"))
    validate(json.loads(data[5:]), {"$ref": "#/components/schemas/Answer"})
