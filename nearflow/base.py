"""The methods that `Engine` and `Client` share. Each supplies only the way to its runtime.

The queries are here. `Writes`, `Copies` and `JobCalls` have the rest. Each method reads its
arguments on the caller's thread, and leaves the work to `calls`.
"""

import logging
from abc import abstractmethod
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any, Self

from nearflow import calls
from nearflow.copies import Copies
from nearflow.job_calls import JobCalls
from nearflow.results import Answers, in_place
from nearflow.schemas.answers import Answer, Matches, Neighbours, Stats
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.query import (
    Fallback,
    Matching,
    Mode,
    NeighboursQuery,
    Query,
    Search,
    Side,
    Unknown,
)
from nearflow.schemas.query_request import (
    Ids,
    Seeds,
    in_requests,
    neighbours_of,
    position_after,
    queries_of,
    query_of,
    search_of,
)
from nearflow.writes import Writes

if TYPE_CHECKING:
    from nearflow.services.standing_query import AnswerOrError

log = logging.getLogger("nearflow")


class Base(Writes, Copies, JobCalls):
    """Every method may be called from any thread, and reads see this object's earlier writes."""

    def top(
        self,
        *,
        item: Seeds = None,
        user: Seeds = None,
        to: Side = "item",
        k: int = 10,
        mode: Mode = "exact",
        exclude: Ids = None,
        unseen: bool = False,
        explain: bool | int = False,
        discount: float | None = None,
        restart: float | None = None,
        tag: Ids = None,
        not_tag: Ids = None,
        among: Ids = None,
        min_overlap: int = 0,
        unknown: Unknown = "error",
        fallback: Fallback | None = None,
        after: int | None = None,
        timeout: float | None = None,
    ) -> Answer:
        """Return the `k` nodes that a random walk from the seeds visits most.

        item, user: The seeds. Each is an id, a list of ids, or a dict of id to weight.
        to: The side to rank, "item" or "user".
        mode: "exact" is proven to 0.1%, and "fast" samples the walk.
        exclude, unseen: Leave out these ids, and leave out the seeds' own neighbours.
        explain: Fill each result's `via` with this many neighbours, or with 3 for True.
        discount: From 0 to 1. Divide each score by the node's weighted degree to this power.
        restart: The restart probability of this walk, in place of the engine's.
        tag, not_tag: Results must have all of the first tags, and none of the second.
        among: Only these ids can be results.
        min_overlap: Results on the seeds' own side must share this many neighbours with them.
        unknown: "skip" leaves out unknown seeds, and names them in the answer's `skipped`.
        fallback: "popular" adds the heaviest allowed nodes, if the walk reaches fewer than `k`.
        after: The position in another writer's receipt, which the answer must reflect.
        timeout: Seconds for the whole call, with its retries and the wait for `after`.

        >>> [result.id for result in graph.top(user="bob", unseen=True).results]
        ['Tea']
        """
        asked = item, user, to, k, mode, exclude, unseen, explain, discount, restart
        query = query_of(*asked, tag, not_tag, among, min_overlap, unknown, fallback)
        return calls.read(timeout, self._top, query, position_after(after))

    def top_many(
        self,
        queries: Iterable[Mapping[str, Any]],
        *,
        after: int | None = None,
        timeout: float | None = None,
    ) -> Answers:
        """Answer any number of `queries`, each a dict of `top`'s keywords, in order.

        A query that fails has its error in place of its answer, and spoils no other. `after` and
        `timeout` are as in `top`.

        >>> graph.top_many([{"item": "Tea", "k": 1}, {"item": "Jam"}])
        [Answer(results=[Result(id='Coffee', ...)], ...), UnknownSeed(...)]
        """
        checked = queries_of(queries)
        good = [query for query in checked if isinstance(query, Query)]
        answers = calls.read(timeout, self._answer_all, good, position_after(after))
        return in_place(checked, answers)

    def watch(
        self,
        *,
        item: Seeds = None,
        user: Seeds = None,
        to: Side = "item",
        k: int = 10,
        mode: Mode = "exact",
        exclude: Ids = None,
        unseen: bool = False,
        explain: bool | int = False,
        discount: float | None = None,
        restart: float | None = None,
        tag: Ids = None,
        not_tag: Ids = None,
        among: Ids = None,
        min_overlap: int = 0,
        unknown: Unknown = "error",
        fallback: Fallback | None = None,
        after: int | None = None,
        timeout: float | None = None,
    ) -> Generator[Answer, None, None]:
        """Yield what `top` returns for the same arguments: at once, and whenever it changes.

        `timeout` is for the first answer. If a seed or the server goes away later, this logs a
        warning and waits for its return.

        >>> answers = graph.watch(item="Tea", k=1)
        >>> next(answers).results[0].id
        'Coffee'
        >>> _ = graph.add([("ann", "Jam", 9)])
        >>> next(answers).results[0].id
        'Jam'
        """
        asked = item, user, to, k, mode, exclude, unseen, explain, discount, restart
        query = query_of(*asked, tag, not_tag, among, min_overlap, unknown, fallback)
        with closing(
            calls.read_each(timeout, self._watch(query, position_after(after)))
        ) as outcomes:
            for outcome in outcomes:
                if isinstance(outcome, Answer):
                    yield outcome
                else:
                    log.warning("%s; still watching", outcome)

    def search(
        self,
        q: str,
        *,
        side: Side | None = None,
        k: int = 10,
        match: Matching = "prefix",
        after: int | None = None,
        timeout: float | None = None,
    ) -> Matches:
        """Return the `k` busiest ids that begin with `q`, in any letter case.

        With `match="words"`, each word of `q` may begin any word of an id, and an id equal to `q`
        comes first. With "near", ids may be a few typos from `q`. `side` is "user", "item" or None
        for both, and `after` and `timeout` are as in `top`.

        >>> graph.search("cof").results
        [Match(id='Coffee', side='item', degree=2)]
        """
        search = search_of(q, side, k, match)
        return calls.read(timeout, self._search, search, position_after(after))

    def neighbours(
        self,
        *,
        item: str | int | None = None,
        user: str | int | None = None,
        k: int = 10,
        offset: int = 0,
        after: int | None = None,
        timeout: float | None = None,
    ) -> Neighbours:
        """Return the `k` heaviest edges of one `item` or `user`, after the first `offset`.

        `after` and `timeout` are as in `top`.

        >>> [neighbour.id for neighbour in graph.neighbours(user="ann").results]
        ['Coffee', 'Tea']
        """
        query = neighbours_of(item, user, k, offset)
        return calls.read(timeout, self._neighbours, query, position_after(after))

    def stats(self, *, after: int | None = None, timeout: float | None = None) -> Stats:
        """Return the size of the graph. `after` and `timeout` are as in `top`.

        >>> graph.stats().edges
        3
        """
        return calls.read(timeout, self._stats, position_after(after))

    def recompute(self, *, timeout: float | None = None) -> Stats:
        """Partition the graph anew, and return the stats once `fast` uses the new partitions.

        `timeout` is as in `top`.

        >>> graph.stats().epoch < graph.recompute().epoch
        True
        """
        return calls.read(timeout, self._recompute)

    def close(self) -> None:
        """Release threads and connections. The end of a `with` block does the same.

        >>> graph.close()
        """
        calls.write(None, self._close)
        calls.release_threads()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _answer_all(self, queries: list[Query], after: int) -> list[Answer | NearflowError]:
        runs = calls.checked(in_requests(queries))
        return [answer for run in runs for answer in self._top_many(run, after)]

    @abstractmethod
    def _recompute(self) -> Stats: ...

    @abstractmethod
    def _close(self) -> None: ...

    @abstractmethod
    def _top(self, query: Query, after: int) -> Answer: ...

    @abstractmethod
    def _top_many(self, queries: list[Query], after: int) -> list[Answer | NearflowError]: ...

    @abstractmethod
    def _search(self, search: Search, after: int) -> Matches: ...

    @abstractmethod
    def _neighbours(self, query: NeighboursQuery, after: int) -> Neighbours: ...

    @abstractmethod
    def _watch(self, query: Query, after: int) -> Generator["AnswerOrError", None, None]: ...

    @abstractmethod
    def _stats(self, after: int) -> Stats: ...
