"""What HTTP and `Engine` need from a runtime, wherever its operators run."""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from typing import Literal, NamedTuple, Protocol, TypeVar

from nearflow.graph.state import ViewState
from nearflow.graph.view import View
from nearflow.schemas.answers import Answer, Mark, Matches, Neighbours, Receipt, Stats
from nearflow.schemas.control import Cause
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.kafka import RoleName
from nearflow.schemas.query import NeighboursQuery, Query, Search
from nearflow.schemas.records import Record
from nearflow.schemas.settings import Settings
from nearflow.services.jobs.job_service import JobService

Seen = TypeVar("Seen")
Hindrance = Literal["starting", "broker", "reader", "disk", "stopped", "draining"]


class Trouble(NamedTuple):
    cause: Hindrance
    reason: str


class Runtime(Protocol):
    """Every method may be called from any thread."""

    on_kafka: bool
    role_names: Collection[RoleName]

    @property
    def settings(self) -> Settings:
        """Those under which queries are answered."""

    @property
    def jobs(self) -> JobService:
        """Where batch jobs are handed in."""

    def submit(self, record: Record) -> Future[Receipt]:
        """Take a record that Source has checked, whole or not at all. Never blocks.

        A repeated key resolves to its first receipt, and a contradiction to a Conflict.
        """

    def replayed(self, replay: str) -> Mark:
        """Say how far a replay has come. May block for the length of one write."""

    def visible(self, position: int) -> Future[None]:
        """Resolve once queries of both modes see `position`. Cancel it to stop waiting."""

    def top(self, query: Query) -> Answer:
        """Answer a query. Blocks while it computes."""

    def top_together(self, queries: Sequence[Query]) -> Future[list[Answer | NearflowError]]:
        """Answer `exact` queries, in sweeps that they share with all others. Never blocks.

        Cancel the future to drop those that have not begun.
        """

    def search(self, search: Search) -> Matches:
        """Find ids. Blocks while it scans."""

    def neighbours(self, query: NeighboursQuery) -> Neighbours:
        """List a node's edges. Blocks while it reads them."""

    def capture(self) -> ViewState:
        """Copy all of the view, with its keys and its graph at one position. Blocks."""

    def purge(self, position: int) -> None:
        """Block until the `Erase` with this position has left this process's files."""

    def stats(self) -> Stats:
        """Describe the graph. May block for the length of one write."""

    def inspect(self, look: Callable[[View], Seen]) -> Seen:
        """Look at the view that queries see, while no write changes it."""

    def recompute(self, cause: Cause = "request") -> Future[int]:
        """Ask for a recompute that starts after this call; resolves to the new epoch."""

    def memory_used(self) -> float:
        """Return the share of its memory budget that the process has used. At 1, writes fail."""

    def trouble(self) -> Trouble | None:
        """Say why writes or queries cannot be served, if they cannot. Never blocks."""

    def close(self) -> None:
        """Finish the writes that were taken, then stop."""
