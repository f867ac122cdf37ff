"""The client's side of the HTTP interface: build each request, and read its answer.

Nothing here sends, receives or sleeps, so a client on any HTTP library can use it.
"""

from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar
from urllib.parse import quote, urlencode, urlsplit

import msgspec

from nearflow.schemas.access import check_token
from nearflow.schemas.answers import Answer, Mark, Matches, Neighbours, Receipt, Refusal, Stats
from nearflow.schemas.control import Job, JobFilter, JobList, Outcome
from nearflow.schemas.errors import BadInput, NearflowError, TooLarge, Unavailable, error_of
from nearflow.schemas.limits import MAX_BODY_BYTES
from nearflow.schemas.query import Excerpt, NeighboursQuery, Query, Search
from nearflow.schemas.query_request import Question

if TYPE_CHECKING:
    from nearflow.schemas.records import Record

T = TypeVar("T")

_UNSET = {
    "discount": None,
    "restart": None,
    "min_overlap": 0,
    "unknown": "error",
    "fallback": "none",
}


class Request(NamedTuple, Generic[T]):
    method: str
    target: str
    answer: type[T]
    body: bytes | None = None
    """A request with a body is sent again if its connection breaks, so it must be idempotent."""
    is_slow: bool = False
    """The server may rightly stay silent for any length of time."""


class RawAnswers(msgspec.Struct):
    answers: list[msgspec.Raw]


class Endpoint:
    """A server's address and token."""

    def __init__(self, url: str, token: str | None) -> None:
        check_token(token, "the token")
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            self.scheme, self.host, self.port = parts.scheme, parts.hostname or "", parts.port
            is_host = self.host.encode("idna") and self.host.isprintable() and " " not in self.host
            if self.scheme not in ("http", "https") or not is_host or parts.query or parts.username:
                raise ValueError(url)
        except ValueError:
            raise BadInput(f"{url!r} is not a URL like http://127.0.0.1:8470") from None
        self.url, self.prefix = url, quote(parts.path.rstrip("/"), safe="/%")
        self._credentials = {"Authorization": f"Bearer {token}"} if token else {}

    def headers(self, request: Request[T]) -> dict[str, str]:
        content = {"Content-Type": "application/octet-stream"} if request.body else {}
        return content | self._credentials

    def read(self, status: int, content: bytes, answer: type[T]) -> T:
        """Return the document in a response, or raise the error that it holds."""
        try:
            if status in (200, 202):
                return msgspec.json.decode(content, type=answer)
            refusal = msgspec.json.decode(content, type=Refusal)
        except (msgspec.DecodeError, ValueError):
            kind = Unavailable if status in (502, 503, 504) else NearflowError
            message = f"{self.url} answered with status {status}, but not as nearflow does"
            raise kind(message) from None
        raise error_of(refusal)

    def read_all(self, reply: RawAnswers) -> list[Answer | NearflowError]:
        return [self.read_either(bytes(answer)) for answer in reply.answers]

    def cut_short(self) -> Unavailable:
        return Unavailable(f"no answer from {self.url}: the download was cut short")

    def read_either(self, content: bytes) -> Answer | NearflowError:
        """Read one of several answers, in a list or in a stream, where an error is not raised."""
        try:
            return error_of(msgspec.json.decode(content, type=Refusal))
        except (msgspec.DecodeError, ValueError):
            return self.read(200, content, Answer)


def write(record: "Record") -> Request[Receipt]:
    """Edges must have a key or be a piece of a replay, so that they are safe to send again."""
    from nearflow.schemas import records, wire  # These bring in NumPy and Arrow.

    if len(body := wire.encode(record)) > MAX_BODY_BYTES:
        raise TooLarge(
            f"{records.accepted_in(record):,} rows take {len(body):,} bytes, and the limit for one "
            f"write is {MAX_BODY_BYTES:,}; add them in several calls, or use load"
        )
    routes = {records.Tagging: "tags", records.Rename: "rename", records.Erase: "erase"}
    route, is_slow = routes.get(type(record), "edges"), isinstance(record, records.Erase)
    return Request("POST", f"/v1/{route}", Receipt, body, is_slow)


def mark(replay: str) -> Request[Mark]:
    return Request("GET", f"/v1/replays/{quote(replay, safe='')}", Mark)


def top(query: Query, after: int = 0, route: str = "/v1/top") -> Request[Answer]:
    pairs: list[tuple[str, object]] = [(seed.side, seed.id) for seed in query.seeds]
    if any(seed.weight != 1 for seed in query.seeds):
        pairs += [(f"{seed.side}_weight", float(seed.weight)) for seed in query.seeds]
    for name in ("exclude", "tag", "not_tag"):
        pairs += [(name, value) for value in getattr(query, name)]
    if query.among is not None:
        pairs += [("among", id) for id in query.among or [""]]
    for name, unset in _UNSET.items():
        pairs += [(name, value)] if (value := getattr(query, name)) != unset else []
    options = {"to": query.to, "k": query.k, "mode": query.mode, "unseen": int(query.unseen)}
    target = _target(route, *pairs, **options, explain=query.explain, after=after)
    return Request("GET", target, Answer)


def watch(query: Query) -> Request[Answer]:
    return top(query, route="/v1/watch")


def top_many(queries: list[Query], after: int = 0) -> Request[RawAnswers]:
    body = msgspec.json.encode({"queries": [Question.of(query) for query in queries]})
    return Request("POST", _target("/v1/top", after=after), RawAnswers, body)


def search(search: Search, after: int = 0) -> Request[Matches]:
    options = {"k": search.k, "side": search.side, "match": search.match, "after": after}
    return Request("GET", _target("/v1/search", ("q", search.q), **options), Matches)


def neighbours(query: NeighboursQuery, after: int = 0) -> Request[Neighbours]:
    node, page = (query.node.side, query.node.id), {"k": query.k, "offset": query.offset}
    return Request("GET", _target("/v1/neighbours", node, **page, after=after), Neighbours)


def export(excerpt: Excerpt, after: int = 0) -> Request[bytes]:
    seeds = ((seed.side, seed.id) for seed in excerpt.seeds)
    return Request("GET", _target("/v1/export", *seeds, hops=excerpt.hops, after=after), bytes)


def backup(after: int = 0) -> Request[bytes]:
    return Request("GET", _target("/v1/backup", after=after), bytes)


def stats(after: int = 0) -> Request[Stats]:
    return Request("GET", _target("/v1/stats", after=after), Stats)


def recompute() -> Request[Stats]:
    return Request("POST", "/v1/recompute?wait=true", Stats, is_slow=True)


def start_job(job: Job) -> Request[Outcome]:
    return Request("POST", "/v1/jobs", Outcome, msgspec.json.encode(job))


def jobs(wanted: JobFilter) -> Request[JobList]:
    return Request("GET", _target("/v1/jobs", status=wanted.status, k=wanted.k), JobList)


def job_status(id: str) -> Request[Outcome]:
    return Request("GET", f"/v1/jobs/{quote(id, safe='')}", Outcome)


def cancel_job(id: str) -> Request[Outcome]:
    return job_status(id)._replace(method="DELETE")


def remove_job(id: str) -> Request[Outcome]:
    return Request("DELETE", f"{job_status(id).target}?remove=true", Outcome)


def job_output(id: str) -> Request[bytes]:
    return Request("GET", f"{job_status(id).target}/output", bytes)


def _target(route: str, *pairs: tuple[str, object], **options: object) -> str:
    """An option that is 0 or None is left out."""
    return f"{route}?{urlencode([*pairs, *(pair for pair in options.items() if pair[1])])}"
