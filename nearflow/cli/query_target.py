"""Where a question is answered: by a server, or by a private engine that loads files."""

import functools
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import click

from nearflow import protocol
from nearflow.cli.flags.access import token_option
from nearflow.cli.flags.engine import engine_options, url_option
from nearflow.cli.flags.groups import refuse, typed
from nearflow.cli.flags.reading import input_options, sort_option
from nearflow.schemas.answers import Answer, Matches, Neighbours, Stats
from nearflow.schemas.query import Excerpt, NeighboursQuery, Query, Search
from nearflow.schemas.reading import ReadOptions
from nearflow.schemas.settings import Settings

if TYPE_CHECKING:
    import pyarrow as pa

    from nearflow.schemas.batch import EdgeBatch
    from nearflow.services.runtime import Runtime
    from nearflow.session import Session

T = TypeVar("T")


@dataclass(frozen=True)
class ServerTarget:
    url: str
    token: str | None = field(repr=False)

    def top(self, query: Query) -> Answer:
        return self._call(protocol.top(query))

    def search(self, search: Search) -> Matches:
        return self._call(protocol.search(search))

    def stats(self) -> Stats:
        return self._call(protocol.stats())

    def neighbours(self, query: NeighboursQuery) -> Neighbours:
        return self._call(protocol.neighbours(query))

    @contextmanager
    def edges(self, excerpt: Excerpt) -> Iterator["pa.RecordBatchReader"]:
        from nearflow.exporting import read_export

        with self.session() as session:
            yield read_export(session.stream(protocol.export(excerpt)))

    def session(self) -> "closing[Session]":
        from nearflow.session import Session

        return closing(Session(self.url, self.token))

    def _call(self, request: protocol.Request[T]) -> T:
        with self.session() as session:
            return session.call(request)


@dataclass(frozen=True)
class FileTarget:
    paths: tuple[str, ...]
    reading: ReadOptions
    settings: Settings
    sort: bool | None = None

    def top(self, query: Query) -> Answer:
        from nearflow.cli.console import progress

        with self._loaded(partitioned=query.mode == "fast") as runtime, progress("Answering"):
            return runtime.top(query)

    def search(self, search: Search) -> Matches:
        with self._loaded(partitioned=False) as runtime:
            return runtime.search(search)

    def stats(self) -> Stats:
        with self._loaded(partitioned=True) as runtime:
            return runtime.stats()

    def neighbours(self, query: NeighboursQuery) -> Neighbours:
        with self._loaded(partitioned=False) as runtime:
            return runtime.neighbours(query)

    @contextmanager
    def edges(self, excerpt: Excerpt) -> Iterator["pa.RecordBatchReader"]:
        from nearflow.operators.export import copy_edges

        with self._loaded(partitioned=False) as runtime:
            yield runtime.inspect(lambda view: copy_edges(view, excerpt))

    def batches(self, sort: bool = False) -> Iterator["EdgeBatch"]:
        """The files are not checked first, since after a bad row nobody sees this engine."""
        from nearflow.cli.console import note, progress
        from nearflow.formats.ordering import by_time
        from nearflow.loading import EdgeFile, EdgeLog, goes_by_time

        log = EdgeLog([EdgeFile(path, self.reading, note) for path in self.paths], progress)
        log.expect_times(lambda: goes_by_time(self.settings))
        batches = log.as_written("Loading")
        if (sort or goes_by_time(self.settings)) if self.sort is None else self.sort:
            return by_time(batches)
        return batches

    @contextmanager
    def _loaded(self, partitioned: bool) -> Iterator["Runtime"]:
        from nearflow.cli.console import prepare_kernels, progress
        from nearflow.sending import DirectDestination
        from nearflow.services.embedded.runtime import Embedded

        batches = self.batches()
        prepare_kernels()
        with closing(Embedded(self.settings)) as runtime:
            engine = DirectDestination(lambda each: runtime.submit(each).result(), runtime.stats)
            with runtime.bulk():
                engine.load(batches)
                engine.settle()
            if partitioned:
                with progress("Partitioning"):
                    runtime.recompute().result()
            yield runtime


def target_options(command: Callable[..., T], ranks: bool = False) -> Callable[..., T]:
    """Add --url, --token and --file with its flags. The command receives one keyword: `target`.

    One that `ranks` also receives `restart` and `discount`, which are None unless they are typed.
    """

    @url_option
    @token_option
    @click.option(
        "--file",
        "paths",
        multiple=True,
        metavar="FILE",
        help="Load this file into a private engine and answer from it. Repeatable.",
    )
    @sort_option
    @input_options
    @engine_options
    @functools.wraps(command)
    def with_target(
        url: str,
        token: str | None,
        paths: tuple[str, ...],
        sort: bool | None,
        reading: ReadOptions,
        settings: Settings,
        **keywords: Any,
    ) -> T:
        own = {"restart", "discount"} if ranks else set()
        keywords |= {name: getattr(settings, name) if typed(name) else None for name in own}
        if paths:
            refuse(("url", "token"), "cannot be used with --file")
            return command(target=FileTarget(paths, reading, settings, sort), **keywords)
        names = {"sort", *ReadOptions.__struct_fields__, *Settings.__struct_fields__}
        refuse(names - own, "needs --file")
        return command(target=ServerTarget(url, token), **keywords)

    return with_target


ranking_target_options = functools.partial(target_options, ranks=True)
