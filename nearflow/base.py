"""The methods that `Engine` and `Client` share. Each supplies only the way to its runtime."""

import logging
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

from nearflow.jobs import new_job, replacing, until_done
from nearflow.schemas import control
from nearflow.schemas.answers import Answer, Matches, Neighbours, Receipt, Stats
from nearflow.schemas.errors import BadInput, NearflowError, Unavailable
from nearflow.schemas.output import table_format_of
from nearflow.schemas.query import (
    Excerpt,
    Fallback,
    Mode,
    NeighboursQuery,
    NodeId,
    Query,
    Search,
    Side,
    Unknown,
)
from nearflow.schemas.query_request import Ids, Seeds, excerpt_of, plain, queries_of, query_of
from nearflow.schemas.reading import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa

    from nearflow.schemas.batch import EdgeBatch
    from nearflow.schemas.records import Record
    from nearflow.sending import Destination
    from nearflow.services.standing_query import AnswerOrError

log = logging.getLogger("nearflow")


class Base(ABC):
    """Every method may be called from any thread, and reads see this object's earlier writes."""

    def add(self, edges: Iterable[Sequence[Any] | Mapping[str, Any]]) -> Receipt:
        """Add `edges`: all of them or, if a row is bad, none.

        A row is `(user, item[, weight[, time]])` or a dict with those keys. The weight is 1
        unless given; a negative one subtracts. A dict may add `user_tags` and `item_tags`.

        >>> graph.add([("cy", "Tea", 2), {"user": "cy", "item": "Jam"}])
        Receipt(accepted=2, position=5)
        """
        from nearflow.operators.source import Source

        return self._write(Source().from_rows(edges))

    def tag(self, entries: Iterable[Mapping[str, Any]]) -> Receipt:
        """Set the tags of some ids: all of the `entries` or, if one is bad, none.

        An entry is a dict with `tags`, and either `item` or `user`. The id needs no edge yet.

        >>> _ = graph.tag([{"item": "Tea", "tags": ["hot", "drink"]}])
        >>> [result.id for result in graph.top(user="bob", tag="hot").results]
        ['Tea']
        """
        from nearflow.operators.source import Source

        return self._submit(Source().tagging_from_rows(entries))

    def load(
        self, path: str | os.PathLike[str], *, sort: bool | None = None, **reading: Any
    ) -> Receipt:
        """Add the edges in the file at `path`. Unless it is a pipe, it is checked whole first.

        `reading` takes the command line's input flags. `sort` orders the rows by time, which by
        default is done only if the graph has a window or a half-life. How the file was read is
        logged to "nearflow" at level INFO.

        >>> _ = Path("edits.csv").write_text("page,editor\\nJam,cy\\n")
        >>> graph.load("edits.csv", user_column="editor", item_column="page").accepted
        1
        """
        from nearflow.loading import EdgeFile, EdgeLog, goes_by_time

        edges = EdgeLog([EdgeFile(path, ReadOptions(**reading), note=log.info)])
        batches = edges.prepare(lambda: goes_by_time(self.stats()), sort, log.warning)
        with closing(batches):
            destination = self._load(batches)
        if edges.has_stream() or edges.chronology.latest > -math.inf:
            with suppress(Unavailable):  # A process that only takes writes has no stats.
                destination.settle()
        return destination.receipt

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
        return self._top(query, _position(after))

    def top_many(
        self, queries: Iterable[Mapping[str, Any]], *, after: int | None = None
    ) -> list[Answer | NearflowError]:
        """Answer `queries`, each a dict of `top`'s keywords, in order. `after` is as in `top`.

        A query that fails has its error in place of its answer, and spoils no other.

        >>> graph.top_many([{"item": "Tea", "k": 1}, {"item": "Jam"}])
        [Answer(results=[Result(id='Coffee', ...)], ...), UnknownSeed(...)]
        """
        checked = queries_of(queries)
        good = [query for query in checked if isinstance(query, Query)]
        answers = iter(self._top_many(good, _position(after)))
        return [next(answers) if isinstance(query, Query) else query for query in checked]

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
        with closing(self._watch(query, _position(after))) as outcomes:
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
        return self._search(Search(q, side, plain(k)), _position(after))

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
        return self._neighbours(query, _position(after))

    def rename(
        self, *, item: str | int | None = None, user: str | int | None = None, to: str | int
    ) -> Receipt:
        """Give one `item` or `user` the id `to`. If that exists, their edges and tags are merged.

        An id that the graph lacks is no error.

        >>> _ = graph.rename(item="Tea", to="Coffee")
        >>> graph.neighbours(user="ann").results
        [Neighbour(id='Coffee', weight=2.0)]
        """
        from nearflow.schemas.records import Rename

        return self._submit(Rename(NodeId.of(item, user), NodeId.of(to, None).id))

    def erase(self, *, item: str | int | None = None, user: str | int | None = None) -> Receipt:
        """Remove one `item` or `user` with its edges and tags, from the graph and from its files.

        With a data folder, this waits for a snapshot. It also deletes what jobs have written.

        >>> graph.stats(after=graph.erase(user="bob").position).users
        1
        """
        from nearflow.schemas.records import Erase

        return self._submit(Erase(NodeId.of(item, user)))

    def export(
        self,
        out: str | os.PathLike[str],
        *,
        item: Ids = None,
        user: Ids = None,
        hops: int = 2,
        after: int | None = None,
    ) -> Receipt:
        """Write the edges to the file `out`, in the format that its ending names.

        Given an `item` or a `user`, write only what lies within so many `hops` of it. The receipt
        has the number of edges, and the position of the graph. `after` is as in `top`.

        >>> graph.export("graph.csv")
        Receipt(accepted=3, position=3)
        """
        from nearflow.exporting import export

        return export(self._edges(excerpt_of(item, user, hops), _position(after)), os.fspath(out))

    def backup(self, out: str | os.PathLike[str], *, after: int | None = None) -> int:
        """Save the graph in the new folder `out`, which `data=` opens, and return its position.

        `after` is as in `top`.

        >>> graph.backup("copy")
        3
        """
        from nearflow.services.storage.backups import save_backup

        return save_backup(Path(out), lambda: self._backup(_position(after))).position

    def stats(self, *, after: int | None = None) -> Stats:
        """Return the size of the graph. `after` is as in `top`.

        >>> graph.stats().edges
        3
        """
        return self._stats(_position(after))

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
        out: A file for the job's output.
        wait: If False, return as soon as the job is queued.

        >>> graph.job("paths", from_="Tea", to="bob").status
        'done'
        """
        by_ending = (
            {"format": table_format_of(None if out is None else os.fspath(out))}
            if name == "top"
            else {}
        )
        job = new_job(name, {**by_ending, **(params or {}), **more_params}, id)
        if not wait:
            if out is not None:
                raise BadInput("out needs wait=True; call again with the job's id to collect it")
            return self._start_job(job)
        if out is None:
            return until_done(self._start_job(job), self.job_status)
        with replacing(out) as file:
            outcome = until_done(self._start_job(job), self.job_status)
            self._copy_output(job.id, file)
        return outcome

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

    def _load(self, batches: Iterable["EdgeBatch"]) -> "Destination":
        from nearflow.sending import DirectDestination

        destination = DirectDestination(self._submit, self.stats)
        with destination.counting():
            destination.load(batches)
        return destination

    def _write(self, batch: "EdgeBatch") -> Receipt:
        from nearflow.schemas.records import Write

        return self._submit(Write(batch))

    @abstractmethod
    def _start_job(self, job: control.Job) -> control.Outcome: ...

    @abstractmethod
    def _copy_output(self, id: str, out: BinaryIO) -> None: ...

    @abstractmethod
    def _submit(self, record: "Record") -> Receipt: ...

    @abstractmethod
    def _top(self, query: Query, after: int) -> Answer: ...

    @abstractmethod
    def _top_many(self, queries: list[Query], after: int) -> list[Answer | NearflowError]: ...

    @abstractmethod
    def _search(self, search: Search, after: int) -> Matches: ...

    @abstractmethod
    def _neighbours(self, query: NeighboursQuery, after: int) -> Neighbours: ...

    @abstractmethod
    def _edges(self, excerpt: Excerpt, after: int) -> "pa.RecordBatchReader":
        """Return one consistent copy of the edges, as `nearflow.graph.export` lays it out."""

    @abstractmethod
    def _backup(self, after: int) -> Iterable[bytes | memoryview]: ...

    @abstractmethod
    def _watch(self, query: Query, after: int) -> Generator["AnswerOrError", None, None]: ...

    @abstractmethod
    def _stats(self, after: int) -> Stats: ...


def _position(after: int | None) -> int:
    position = 0 if after is None else plain(after)
    if type(position) is not int or position < 0:
        raise BadInput(f"after must be a whole number, 0 or more, not {after!r}")
    return position
