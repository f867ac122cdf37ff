"""`Client`: the methods of `Engine`, answered by a server."""

import os
import threading
from collections.abc import Generator, Iterable, Iterator
from typing import TYPE_CHECKING, BinaryIO, TypeVar
from urllib.parse import quote, urlencode
from uuid import uuid4

import msgspec

from nearflow.base import Base
from nearflow.schemas import control
from nearflow.schemas.answers import Answer, Mark, Matches, Receipt, Refusal, Stats
from nearflow.schemas.errors import NearflowError, TooLarge, Unavailable, error_of
from nearflow.schemas.limits import MAX_BODY_BYTES
from nearflow.schemas.query import Query, Search
from nearflow.schemas.query_request import Question, in_requests
from nearflow.services.standing_query import AnswerOrError
from nearflow.watching import StreamingConnections, reconnecting

if TYPE_CHECKING:
    from nearflow.schemas.batch import EdgeBatch
    from nearflow.schemas.records import Record

T = TypeVar("T")


class _Answers(msgspec.Struct):
    answers: list[msgspec.Raw]


class Client(Base):
    """Talks to `nearflow serve` at `url`, and connects on first use.

    `token` is the server's token or its read token, if it has any.
    `timeout` is how many seconds the server may stay silent; `recompute` waits without limit.
    A busy server is asked again for at most that long. A forked child may go on using a client.
    """

    def __init__(
        self, url: str, *, token: str | None = None, timeout: float | None = 120.0
    ) -> None:
        self._connections = StreamingConnections(url, token)
        self._timeout = timeout
        self._locks = {os.getpid(): threading.Lock()}
        self._unseen = 0  # The position of our last write, until a read has seen it.

    def job_status(self, id: str) -> control.Outcome:
        return self._call("GET", _job_route(id), None, control.Outcome, self._timeout)

    def cancel_job(self, id: str) -> control.Outcome:
        return self._call("DELETE", _job_route(id), None, control.Outcome, self._timeout)

    def recompute(self) -> Stats:
        return self._call("POST", "/v1/recompute?wait=true", None, Stats, timeout=None)

    def close(self) -> None:
        self._connections.close()

    @property
    def _lock(self) -> threading.Lock:
        """One for each process, since a fork may copy a lock while another thread holds it."""
        return self._locks.setdefault(os.getpid(), threading.Lock())

    def _start_job(self, job: control.Job) -> control.Outcome:
        body = msgspec.json.encode(job)
        return self._call("POST", "/v1/jobs", body, control.Outcome, self._timeout)

    def _copy_output(self, id: str, out: BinaryIO) -> None:
        for status, piece in self._connections.download(f"{_job_route(id)}/output", self._timeout):
            if status != 200:
                self._document(status, piece, Refusal)
            out.write(piece)

    def _write(self, batch: "EdgeBatch") -> Receipt:
        from nearflow.schemas.records import Write

        return self._send(Write(batch, key=uuid4().hex))

    def _settle(self) -> Receipt:
        from nearflow.schemas.records import Settle

        return self._send(Settle())

    def _send(self, record: "Record") -> Receipt:
        """A write has a key or is a piece of a replay, so it is safe to send again."""
        from nearflow.schemas import wire
        from nearflow.schemas.records import rows_in

        body = wire.encode(record)
        if len(body) > MAX_BODY_BYTES:
            raise TooLarge(
                f"{rows_in(record):,} edges take {len(body):,} bytes, and the limit for one "
                f"write is {MAX_BODY_BYTES:,}; add them in several calls"
            )
        receipt = self._call("POST", "/v1/edges", body, Receipt, self._timeout)
        with self._lock:
            self._unseen = max(self._unseen, receipt.position)
        return receipt

    def _replayed(self, replay: str) -> Mark:
        return self._call("GET", f"/v1/replays/{quote(replay, safe='')}", None, Mark, self._timeout)

    def _load(self, batches: Iterable["EdgeBatch"]) -> Receipt:
        from nearflow.loading import portions

        return super()._load(portions(batches))

    def _top(self, query: Query, after: int) -> Answer:
        return self._read("/v1/top", _parameters(query), after, Answer)

    def _top_many(self, queries: list[Query], after: int) -> list[Answer | NearflowError]:
        answers: list[msgspec.Raw] = []
        for run in in_requests(queries):
            body = msgspec.json.encode({"queries": [Question.of(query) for query in run]})
            answers += self._read("/v1/top", [], after, _Answers, body).answers
        return [self._outcome(raw) for raw in answers]

    def _outcome(self, content: msgspec.Raw) -> Answer | NearflowError:
        try:
            return error_of(msgspec.json.decode(content, type=Refusal))
        except msgspec.ValidationError:
            return self._document(200, bytes(content), Answer)

    def _search(self, search: Search, after: int) -> Matches:
        side = [("side", search.side)] if search.side else []
        return self._read("/v1/search", [("q", search.q), ("k", search.k), *side], after, Matches)

    def _watch(self, query: Query, after: int) -> Generator[AnswerOrError, None, None]:
        if after or self._unseen:
            self._stats(after)  # Only once: a restarted server may never reach that position.
        target = f"/v1/watch?{urlencode(_parameters(query))}"
        return reconnecting(lambda: self._outcomes(target), self._connections.url)

    def _outcomes(self, target: str) -> Iterator[AnswerOrError]:
        for status, content in self._connections.events(target, self._timeout):
            try:
                yield self._document(status, content, Answer)
            except NearflowError as error:
                yield error

    def _stats(self, after: int) -> Stats:
        return self._read("/v1/stats", [], after, Stats)

    def _read(
        self,
        path: str,
        parameters: list[tuple[str, object]],
        after: int,
        type: type[T],
        body: bytes | None = None,
    ) -> T:
        if after := max(after, self._unseen):
            parameters = [*parameters, ("after", after)]
        method, target = "POST" if body else "GET", f"{path}?{urlencode(parameters)}"
        document = self._call(method, target, body, type, self._timeout)
        with self._lock:
            # Forgetting it spares a wait for a position that a restarted server never reaches.
            if self._unseen <= after:
                self._unseen = 0
        return document

    def _call(
        self, method: str, target: str, body: bytes | None, type: type[T], timeout: float | None
    ) -> T:
        status, content = self._connections.request(method, target, body, timeout)
        return self._document(status, content, type)

    def _document(self, status: int, content: bytes, type: type[T]) -> T:
        try:
            if status in (200, 202):
                return msgspec.json.decode(content, type=type)
            refusal = msgspec.json.decode(content, type=Refusal)
        except (msgspec.DecodeError, ValueError):
            kind = Unavailable if status in (502, 503, 504) else NearflowError
            url = self._connections.url
            raise kind(f"{url} answered with status {status}, but not as nearflow does") from None
        raise error_of(refusal)


def _job_route(id: str) -> str:
    return f"/v1/jobs/{quote(id, safe='')}"


def _parameters(query: Query) -> list[tuple[str, object]]:
    pairs: list[tuple[str, object]] = [(seed.side, seed.id) for seed in query.seeds]
    if any(seed.weight != 1 for seed in query.seeds):
        pairs += [(f"{seed.side}_weight", float(seed.weight)) for seed in query.seeds]
    pairs += [("exclude", id) for id in query.exclude]
    options = {"to": query.to, "k": query.k, "mode": query.mode}
    options |= {"unseen": int(query.unseen), "explain": query.explain}
    return pairs + [(name, value) for name, value in options.items() if value]
