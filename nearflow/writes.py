"""The methods of `Engine` and `Client` that change the graph.

Whatever needs NumPy or Arrow is imported on first use, so that a client which only asks is light.
"""

import logging
import math
import os
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from functools import cache, cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias
from uuid import uuid4

from nearflow import calls
from nearflow.schemas.answers import Mark, Receipt, Stats
from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.schemas.query import NodeId
from nearflow.schemas.reading import ReadOptions

if TYPE_CHECKING:
    import polars as pl
    from networkx import Graph
    from scipy.sparse import sparray, spmatrix

    from nearflow.differences import Differences
    from nearflow.loading import EdgeInput, EdgeTable
    from nearflow.schemas.batch import EdgeBatch
    from nearflow.schemas.records import Record
    from nearflow.sending import Destination, Replay

log = logging.getLogger("nearflow")


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Rows: TypeAlias = Iterable[Sequence[Any] | Mapping[str, Any]]
AnyTable: TypeAlias = "ArrowStream | pl.LazyFrame | sparray | spmatrix | Graph"
Names: TypeAlias = Iterable[str | int] | None


class Writes(ABC):
    def add(
        self,
        /,
        edges: "Rows | AnyTable",
        *,
        users: Names = None,
        items: Names = None,
        timeout: float | None = None,
        **reading: Any,
    ) -> Receipt:
        """Add `edges` in the order given: all of them or, if a row is bad, none.

        A row is `(user, item[, weight[, time]])` or a dict with those keys. The weight is 1
        unless given; a negative one subtracts. A dict may add `user_tags` and `item_tags`.
        In place of rows, this takes any table that `load` does, with its `users`, `items` and
        `reading`. `timeout` is as in `top`, and counts from when `edges` have been read.

        >>> graph.add([("cy", "Tea", 2), {"user": "cy", "item": "Jam"}])
        Receipt(accepted=2, position=5)
        """
        if table := _table_of(edges, users, items, reading):
            return calls.write(timeout, self._add_table, table)
        if reading:
            raise BadInput(f"{min(reading)} is an option for tables, and these are plain rows")
        return calls.write(timeout, self._add_rows, _listed(edges))

    def load(
        self,
        /,
        path: "str | os.PathLike[str] | AnyTable",
        *,
        sort: bool | None = None,
        resume: bool = False,
        users: Names = None,
        items: Names = None,
        timeout: float | None = None,
        **reading: Any,
    ) -> Receipt:
        """Add the edges of a file or a table of any size. All but a pipe are checked whole first.

        path: A file; a pandas, Polars or Arrow table; a SciPy sparse matrix of users by items;
            or a NetworkX graph whose nodes have `bipartite` 0 for a user and 1 for an item.
        sort: Order the rows by time. By default, that is done under a window or a half-life.
        resume: Add only the rows that no earlier load or replay of this log has added.
        users, items: The ids of a matrix's rows and columns. By default they are their numbers.
        timeout: Seconds for the whole call. Its error says how many rows went in.
        reading: The command line's input flags.

        How the input was read is logged to "nearflow" at level INFO.

        >>> _ = Path("edits.csv").write_text("page,editor\\nJam,cy\\n")
        >>> graph.load("edits.csv", user_column="editor", item_column="page").accepted
        1
        >>> _ = Path("edits.csv").write_text("page,editor\\nJam,cy\\nTea,cy\\nTea,dan\\n")
        >>> graph.load("edits.csv", resume=True).accepted
        2
        """
        edges = _table_of(path, users, items, reading) or _file_of(path, reading)
        return calls.write(timeout, self._load_log, edges, sort, resume)

    def tag(self, entries: Iterable[Mapping[str, Any]], *, timeout: float | None = None) -> Receipt:
        """Set the tags of some ids: all of the `entries` or, if one is bad, none.

        An entry is a dict with `tags`, and either `item` or `user`. The id needs no edge yet.
        `timeout` is as in `top`.

        >>> _ = graph.tag([{"item": "Tea", "tags": ["hot", "drink"]}])
        >>> [result.id for result in graph.top(user="bob", tag="hot").results]
        ['Tea']
        """
        return calls.write(timeout, self._tag, _listed(entries))

    def rename(
        self,
        *,
        item: str | int | None = None,
        user: str | int | None = None,
        to: str | int,
        timeout: float | None = None,
    ) -> Receipt:
        """Give one `item` or `user` the id `to`. If that exists, their edges and tags are merged.

        An id that the graph lacks is no error. `timeout` is as in `top`.

        >>> _ = graph.rename(item="Tea", to="Coffee")
        >>> graph.neighbours(user="ann").results
        [Neighbour(id='Coffee', weight=2.0)]
        """
        return calls.write(timeout, self._rename, NodeId.of(item, user), NodeId.of(to, None).id)

    def erase(
        self,
        *,
        item: str | int | None = None,
        user: str | int | None = None,
        timeout: float | None = None,
    ) -> Receipt:
        """Remove one `item` or `user` with its edges and tags, from the graph and from its files.

        With a data folder, this waits for a snapshot. It also deletes what jobs have written.
        `timeout` is as in `top`.

        >>> graph.stats(after=graph.erase(user="bob").position).users
        1
        """
        return calls.write(timeout, self._erase, NodeId.of(item, user))

    @cached_property
    def _differences(self) -> "Differences":
        from nearflow.differences import Differences

        return Differences()

    def _add_rows(self, rows: Any) -> Receipt:
        from nearflow.operators.source import Source

        batch = Source().from_rows(rows)
        self._differences.in_rows(rows[0] if rows else (), batch)
        return self._add(batch)

    def _add_table(self, table: "EdgeTable") -> Receipt:
        from nearflow.schemas.batch import EdgeBatch

        return self._add(EdgeBatch.join([*table.batches()] or [EdgeBatch.of([], [])]))

    def _add(self, batch: "EdgeBatch") -> Receipt:
        receipt = self._write(batch)
        self._differences.in_time(batch, self._stats_now)
        return receipt

    def _tag(self, entries: Iterable[object]) -> Receipt:
        from nearflow.operators.source import Source

        return self._submit(Source().tagging_from_rows(entries))

    def _rename(self, node: NodeId, to: str) -> Receipt:
        from nearflow.schemas.records import Rename

        return self._submit(Rename(node, to))

    def _erase(self, node: NodeId) -> Receipt:
        from nearflow.schemas.records import Erase

        return self._submit(Erase(node))

    def _load_log(self, source: "EdgeInput", sort: bool | None, resume: bool) -> Receipt:
        from nearflow.loading import EdgeLog, goes_by_time
        from nearflow.resuming import all_rows, new_rows

        edges, destination = EdgeLog([source]), self._destination()
        if resume and edges.has_stream():
            raise BadInput("resume needs a regular file or a table: a pipe cannot be recognised")
        with closing(edges.prepare(lambda: goes_by_time(self.stats()), sort, log.warning)) as rows:
            if resume:
                replays = new_rows(edges, destination, log.info, log.warning)
            else:
                replays = [all_rows(edges, rows, uuid4().hex)]
            self._send(replays, destination, resume)
        if edges.has_stream() or edges.chronology.latest > -math.inf:
            with destination.counting():
                try:
                    destination.settle()
                except Unavailable:  # A process that only takes writes has no stats.
                    calls.checkpoint()
        return destination.receipt

    def _send(self, replays: Sequence["Replay"], destination: "Destination", resume: bool) -> None:
        from nearflow.schemas.records import Piece
        from nearflow.sending import rows_between

        firsts = [destination.mark(replay.id).rows if resume else 0 for replay in replays]
        advice = "; load it again with resume=True to carry on" if replays[-1].spans else ""
        with destination.counting(sum(firsts), advice), self._loading():
            for replay, first in zip(replays, firsts, strict=True):
                rest = self._portions(rows_between(replay.batches, first))
                destination.send_pieces(rest, Piece(replay.id, first, spans=replay.spans))

    def _load(self, batches: Iterable["EdgeBatch"]) -> None:
        with self._loading():
            self._destination().load(self._portions(batches))

    def _destination(self) -> "Destination":
        from nearflow.sending import DirectDestination

        return DirectDestination(self._submit, self.stats, self._mark)

    def _write(self, batch: "EdgeBatch") -> Receipt:
        from nearflow.schemas.records import Write

        return self._submit(Write(batch))

    def _stats_now(self) -> Stats:
        """Return the stats without waiting for any write."""
        return self.stats()

    def _loading(self) -> AbstractContextManager[None]:
        """Return the context in which many rows are sent."""
        return nullcontext()

    def _portions(self, batches: Iterable["EdgeBatch"]) -> Iterable["EdgeBatch"]:
        """Cut batches to the size that one write may have."""
        return batches

    @abstractmethod
    def stats(self, *, after: int | None = None, timeout: float | None = None) -> Stats: ...

    @abstractmethod
    def _mark(self, replay: str) -> Mark: ...

    @abstractmethod
    def _submit(self, record: "Record") -> Receipt: ...


def _listed(rows: Any) -> Any:
    """Read rows on the caller's thread, since a database's cursor works on no other."""
    is_lazy = isinstance(rows, Iterable) and not isinstance(rows, Sequence | Mapping)
    return list(rows) if is_lazy else rows


@cache
def _import_readers() -> None:
    """An import of NumPy or Arrow that was interrupted cannot be made again."""
    for module in ("nearflow.frames", "nearflow.loading"):
        calls.read(None, import_module, module)


def _table_of(
    edges: object, users: Names, items: Names, reading: Mapping[str, Any]
) -> "EdgeTable | None":
    """A table is read on the caller's thread, which its source may be bound to."""
    _import_readers()
    from nearflow.frames import frame_of
    from nearflow.loading import EdgeTable

    if (frame := frame_of(edges, users, items)) is None:
        return None
    options = ReadOptions.of(**{**frame.columns, **reading})
    return EdgeTable(frame.table, frame.name, options, log.info)


def _file_of(path: object, reading: Mapping[str, Any]) -> "EdgeInput":
    from nearflow.loading import EdgeFile

    if not isinstance(path, str | bytes | os.PathLike):
        raise BadInput(f"load takes a path or a table, not {reprlib.repr(path)}; add takes rows")
    return EdgeFile(os.fsdecode(path), ReadOptions.of(**reading), log.info)
