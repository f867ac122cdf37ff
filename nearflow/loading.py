"""Read files and tables for sending: check them whole, so that a bad row changes nothing."""

import hashlib
import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias

import msgspec
import numpy as np
import pyarrow as pa

from nearflow import calls
from nearflow.formats.edges import name_of, read_arrow, read_edges
from nearflow.formats.files.content import STANDARD_INPUT
from nearflow.formats.files.spool import Spool
from nearflow.formats.ordering import Chronology, by_time
from nearflow.formats.tables.table import Table, Unread
from nearflow.formats.tables.unread_times import columns_of_times
from nearflow.row_digests import digest_of
from nearflow.schemas.answers import Stats
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import NO_COLUMN, ReadOptions
from nearflow.schemas.settings import Settings
from nearflow.sending import rows_between

Progress: TypeAlias = Callable[[int, int | None], None]
ProgressBar: TypeAlias = Callable[[str], AbstractContextManager[Progress]]

TABLE_BATCH_ROWS = 2**16

_KEPT_ORDER = "Some weights are negative, so the rows keep their order; --sort orders them by time."


def _ignore(*arguments: object) -> None:
    pass


class EdgeInput(ABC):
    """Rows that may be read twice, but whose notes are reported once."""

    def __init__(
        self, path: str | os.PathLike[str], options: ReadOptions, note: Callable[[str], None]
    ) -> None:
        self.path = os.fspath(path)
        self.is_dump = False
        """See `Table.is_dump`. Known once reading has begun."""
        self.unread: Callable[[], Unread] = dict
        """See `Table.unread`."""
        self.declines_times = options.time_column == NO_COLUMN
        self._options = options
        self._note = note

    def is_stream(self) -> bool:
        return False

    @abstractmethod
    def fingerprint(self) -> bytes: ...

    @abstractmethod
    def batches(self, progress: Progress = _ignore) -> Iterator[EdgeBatch]: ...


class EdgeTable(EdgeInput):
    """A table in memory. Its `path` is only a name for messages."""

    def __init__(
        self, table: pa.Table, name: str, options: ReadOptions, note: Callable[[str], None]
    ) -> None:
        super().__init__(name, options, note)
        self._table = table

    def fingerprint(self) -> bytes:
        return digest_of(*self._batches).encode()

    def batches(self, progress: Progress = _ignore) -> Iterator[EdgeBatch]:
        return iter(self._batches)

    @cached_property
    def _batches(self) -> list[EdgeBatch]:
        if not len(self._table):
            return []
        reader = self._table.to_reader(TABLE_BATCH_ROWS)
        return list(read_arrow(reader, self._options, name=self.path, note=self._note))


class EdgeFile(EdgeInput):
    def is_stream(self) -> bool:
        try:
            mode = stat.S_IFIFO if self.path == STANDARD_INPUT else Path(self.path).stat().st_mode
        except (OSError, ValueError):
            return False  # The reader will say what is wrong with it.
        return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)

    def fingerprint(self) -> bytes:
        """Return a digest of a regular file's content and of the options that were set."""
        options = msgspec.structs.asdict(self._options)
        defaults = msgspec.structs.asdict(ReadOptions())
        chosen = sorted(option for option in options.items() if option not in defaults.items())
        try:
            with Path(self.path).open("rb") as file:
                digest = hashlib.file_digest(file, "sha256")
        except OSError as error:
            raise BadInput(f"{self.path}: cannot be read: {error.strerror or error}") from None
        return hashlib.sha256(digest.digest() + ascii(chosen).encode()).digest()

    def batches(self, progress: Progress = _ignore) -> Iterator[EdgeBatch]:
        note, self._note = self._note, _ignore
        return read_edges(
            self.path, self._options, note=note, progress=progress, recognised=self._recognised
        )

    def _recognised(self, table: Table) -> None:
        self.is_dump, self.unread = table.is_dump, table.unread


class _TimeCheck:
    """Watches for a file without times, on which a window or a half-life would do nothing."""

    def __init__(
        self, goes_by_time: Callable[[], bool | None], warn: Callable[[str], None] | None
    ) -> None:
        self._goes_by_time, self._warn = goes_by_time, warn
        self._judged: set[EdgeInput] = set()

    def watching(self, file: EdgeInput, batches: Iterable[EdgeBatch]) -> Iterator[EdgeBatch]:
        """A pipe that is sent on is judged by its first rows, since it may never end."""
        is_open = not file.declines_times and file not in self._judged
        self._judged.add(file)
        columns: list[str] | None = None
        for batch in batches:
            if is_open and len(batch):
                is_open = bool(np.isnan(batch.times).all())
                if is_open and columns is None:
                    columns = columns_of_times(file.unread())
                    if self._warn and file.is_stream():
                        self._judge(file, columns)
                        is_open = False
            yield batch
        if is_open and columns is not None:
            self._judge(file, columns)

    def _judge(self, file: EdgeInput, columns: list[str]) -> None:
        goes_by_time = self._goes_by_time()
        if not goes_by_time and (goes_by_time is not None or not columns):
            return
        cause = f"{name_of(file.path)}: no row has a time"
        if columns:
            cause += f", though column {columns[0]} seems to hold times"
        advice = f"pass --time-column {columns[0] if columns else 'NAME'} to read the times"
        if self._warn is None or (goes_by_time and columns):
            raise BadInput(
                f"{cause}. A window or half-life needs them: {advice}, "
                "or --time-column none to give each row the time of its arrival"
            )
        self._warn(
            f"{cause}. Under a window or half-life each row gets the time of its arrival: "
            f"{advice}, or --time-column none to silence this note"
        )


class EdgeLog:
    """Files that are written as one log: one after another, or merged by time."""

    def __init__(
        self, files: Sequence[EdgeInput], bar: ProgressBar = lambda label: nullcontext(_ignore)
    ) -> None:
        self.files = files
        self.chronology = Chronology()
        """Of the regular files, once they are checked."""
        self.rows_in: dict[EdgeInput, int] = {}
        """The number of rows in each of them."""
        self.is_sorted = False
        """Whether `prepare` has chosen to sort the rows."""
        self._bar, self._spool = bar, Spool()
        self._time_check: _TimeCheck | None = None

    def prepare(
        self,
        goes_by_time: Callable[[], bool | None],
        sort: bool | None,
        warn: Callable[[str], None],
        is_paced: bool = False,
    ) -> Generator[EdgeBatch, None, None]:
        """Check the log, and return its rows in the order in which they are to be sent.

        If nobody can say whether the graph goes by time, they are sorted unless a weight is
        negative, since another order could then give another graph.
        """
        self.expect_times(goes_by_time, warn)
        self.check()
        wants_order = is_paced or (sort is None and self.sorts(None, True) and goes_by_time())
        if wants_order is None:
            wants_order = not self.chronology.subtracts
            if not (wants_order or self.chronology.in_order):
                warn(_KEPT_ORDER)
        self.is_sorted = self.sorts(sort, wants_order)
        return self.batches(sort, wants_order)

    def expect_times(
        self, goes_by_time: Callable[[], bool | None], warn: Callable[[str], None] | None = None
    ) -> None:
        """From now on, refuse a file without times if the graph has a window or a half-life.

        `goes_by_time` is asked only about such a file, and returns None if it cannot tell.
        With `warn`, the file is refused only if an unread column clearly holds times.
        """
        self._time_check = _TimeCheck(goes_by_time, warn)

    def has_stream(self) -> bool:
        return any(file.is_stream() for file in self.files)

    def check(self) -> None:
        """Raise at the first bad row. A pipe can be read only once, and is left unread."""
        for file in self.files:
            if not file.is_stream():
                batches, before = self._read(file, "Checking"), self.chronology.rows
                if isinstance(file, EdgeFile):
                    batches = self._spool.keeping(file, batches)
                for batch in calls.checked(batches):
                    self.chronology.follow(batch)
                self.rows_in[file] = self.chronology.rows - before

    def batches(self, sort: bool | None, wants_order: bool) -> Generator[EdgeBatch, None, None]:
        """Yield the rows of a checked log. `sort` is the user's choice, and beats `wants_order`.

        A pipe may never end, so without `sort` it is sorted only if it holds a dump.
        """
        if sort is None and wants_order and self.has_stream():
            yield from self._sorted_where_finite()
        elif self.sorts(sort, wants_order):
            yield from by_time(self.as_written("Sorting"))
        else:
            yield from self.as_written("Sending")

    def sorts(self, sort: bool | None, wants_order: bool) -> bool:
        is_in_order = self.chronology.in_order and not self.has_stream()
        return (wants_order if sort is None else sort) and not is_in_order

    def as_written(self, verb: str) -> Iterator[EdgeBatch]:
        for file in self.files:
            yield from self._read(file, verb)

    def between(
        self, file: EdgeInput, start: int, end: int, verb: str | None = None
    ) -> Generator[EdgeBatch, None, None]:
        """Yield some rows of a checked file as written. With a `verb`, show the progress."""
        yield from rows_between(self._read(file, verb), start, end)

    def _sorted_where_finite(self) -> Iterator[EdgeBatch]:
        """Merge the files, up to each pipe that may be endless."""
        files = iter(self.files)
        endless: list[Iterable[EdgeBatch]] = []

        def finite() -> Iterator[EdgeBatch]:
            for file in files:
                rest = self._read(file, "Reading")
                batches = chain(list(islice(rest, 1)), rest)
                if file.is_stream() and not file.is_dump:
                    endless.append(batches)
                    return
                yield from batches

        yield from by_time(finite())
        while endless:
            yield from endless.pop()
            yield from by_time(finite())

    def _read(self, file: EdgeInput, verb: str | None) -> Iterator[EdgeBatch]:
        with self._bar(f"{verb} {file.path}") if verb else nullcontext(_ignore) as update:
            if file in self._spool:
                yield from self._spool.batches(file, update)
            elif self._time_check:
                yield from self._time_check.watching(file, file.batches(update))
            else:
                yield from file.batches(update)


def goes_by_time(target: Settings | Stats) -> bool:
    return target.window is not None or target.half_life is not None
