"""The methods that `Engine` and `Client` share. Each supplies only the way to its runtime.

The queries and jobs are here. `Writes` and `Copies` have the rest.
"""

import io
import logging
import os
from abc import abstractmethod
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any, BinaryIO, Self

from nearflow.copies import Copies
from nearflow.jobs import format_param, new_job, replacing, require_format, until_done
from nearflow.results import Answers, output_table
from nearflow.schemas import control
from nearflow.schemas.answers import Answer, Matches, Neighbours, Stats
from nearflow.schemas.errors import BadInput, NearflowError
from nearflow.schemas.query import (
    Fallback,
    Mode,
    NeighboursQuery,
    NodeId,
    Query,
    Search,
    Side,
    Unknown,
)
from nearflow.schemas.query_request import (
    Ids,
    Seeds,
    in_requests,
    plain,
    position_after,
    queries_of,
    query_of,
)
from nearflow.writes import Writes

if TYPE_CHECKING:
    import pyarrow as pa

    from nearflow.services.standing_query import AnswerOrError

log = logging.getLogger("nearflow")


class Base(Writes, Copies):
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

        >>> [result.id for result in graph.top(user="bob", unseen=True).results]
        ['Tea']
        """
        asked = item, user, to, k, mode, exclude, unseen, explain, discount, restart
        query = query_of(*asked, tag, not_tag, among, min_overlap, unknown, fallback)
        return self._top(query, position_after(after))

    def top_many(
        self, queries: Iterable[Mapping[str, Any]], *, after: int | None = None
    ) -> Answers:
        """Answer any number of `queries`, each a dict of `top`'s keywords, in order.

        A query that fails has its error in place of its answer, and spoils no other. `after` is
        as in `top`.

        >>> graph.top_many([{"item": "Tea", "k": 1}, {"item": "Jam"}])
        [Answer(results=[Result(id='Coffee', ...)], ...), UnknownSeed(...)]
        """
        checked = queries_of(queries)
        good = [query for query in checked if isinstance(query, Query)]
        position = position_after(after)
        answers = iter(
            [each for run in in_requests(good) for each in self._top_many(run, position)]
        )
        return Answers(next(answers) if isinstance(query, Query) else query for query in checked)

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
    ) -> Generator[Answer, None, None]:
        """Yield what `top` returns for the same arguments: at once, and whenever it changes.

        If a seed or the server goes away later, this logs a warning and waits for its return.

        >>> answers = graph.watch(item="Tea", k=1)
        >>> next(answers).results[0].id
        'Coffee'
        >>> _ = graph.add([("ann", "Jam", 9)])
        >>> next(answers).results[0].id
        'Jam'
        """
        asked = item, user, to, k, mode, exclude, unseen, explain, discount, restart
        query = query_of(*asked, tag, not_tag, among, min_overlap, unknown, fallback)
        with closing(self._watch(query, position_after(after))) as outcomes:
            for outcome in outcomes:
                if isinstance(outcome, Answer):
                    yield outcome
                else:
                    log.warning("%s; still watching", outcome)

    def search(
        self, q: str, *, side: Side | None = None, k: int = 10, after: int | None = None
    ) -> Matches:
        """Return the `k` busiest ids that begin with `q`, in any letter case.

        `side` is "user", "item" or None for both, and `after` is as in `top`.

        >>> graph.search("cof").results
        [Match(id='Coffee', side='item', degree=2)]
        """
        return self._search(Search(q, side, plain(k)), position_after(after))

    def neighbours(
        self,
        *,
        item: str | int | None = None,
        user: str | int | None = None,
        k: int = 10,
        offset: int = 0,
        after: int | None = None,
    ) -> Neighbours:
        """Return the `k` heaviest edges of one `item` or `user`, after the first `offset`.

        `after` is as in `top`.

        >>> [neighbour.id for neighbour in graph.neighbours(user="ann").results]
        ['Coffee', 'Tea']
        """
        query = NeighboursQuery(NodeId.of(item, user), plain(k), plain(offset))
        return self._neighbours(query, position_after(after))

    def stats(self, *, after: int | None = None) -> Stats:
        """Return the size of the graph. `after` is as in `top`.

        >>> graph.stats().edges
        3
        """
        return self._stats(position_after(after))

    def job(
        self,
        name: str,
        params: Mapping[str, Any] | None = None,
        /,
        *,
        id: str | None = None,
        out: str | os.PathLike[str] | None = None,
        wait: bool = True,
        **more_params: Any,
    ) -> control.Outcome:
        """Run the batch job `name`: top, scan, communities, motifs, paths or smallworld.

        Its failure is raised.

        params, more_params: The command line's flags. As a keyword, `from` is spelled `from_`.
        id: A job with a given id runs only once, so the same call again collects its outcome.
        out: A file for the job's output, in the format that its ending names.
        wait: If False, return as soon as the job is queued.

        >>> graph.job("paths", from_="Tea", to="bob").status
        'done'
        """
        job = new_job(name, {**format_param(name, out), **(params or {}), **more_params}, id)
        if not wait:
            if out is not None:
                raise BadInput("out needs wait=True; call again with the job's id to collect it")
            return self._start_job(job)
        if out is None:
            return until_done(self._start_job(job), self.job_status)
        with replacing(out) as file:
            outcome = until_done(self._start_job(job), self.job_status)
            require_format(job, outcome)
            self._copy_output(job.id, file)
        return outcome

    def job_output(self, id: str) -> "pa.Table":
        """Return the output of the finished job `id` as an Arrow table, with its ids as text.

        >>> graph.job_output(graph.job("top", k=1).id).select(["seed", "id"]).to_pylist()
        [{'seed': 'Coffee', 'id': 'Tea'}, {'seed': 'Tea', 'id': 'Coffee'}]
        """
        self._copy_output(id, output := io.BytesIO())
        return output_table(self.job_status(id), output.getvalue())

    @abstractmethod
    def job_status(self, id: str) -> control.Outcome:
        """Say how far the job `id` has come. A failure is in its `error`, and is not raised.

        >>> graph.job_status(graph.job("motifs", size=3, wait=False).id).job
        'motifs'
        """

    @abstractmethod
    def cancel_job(self, id: str) -> control.Outcome:
        """Stop the job `id`, unless it has finished.

        >>> graph.cancel_job(graph.job("motifs", size=3, wait=False).id)
        Outcome(..., job='motifs', ...)
        """

    @abstractmethod
    def recompute(self) -> Stats:
        """Partition the graph anew, and return the stats once `fast` uses the new partitions.

        >>> graph.stats().epoch < graph.recompute().epoch
        True
        """

    @abstractmethod
    def close(self) -> None:
        """Release threads and connections. The end of a `with` block does the same.

        >>> graph.close()
        """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @abstractmethod
    def _start_job(self, job: control.Job) -> control.Outcome: ...

    @abstractmethod
    def _copy_output(self, id: str, out: BinaryIO) -> None: ...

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
