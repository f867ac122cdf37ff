"""What a worker process and its parent say to each other, as lines of JSON."""

from typing import Any

from msgspec import Struct

from nearflow.schemas.control import Failure
from nearflow.schemas.jobs import Task

SNAPSHOT_ID = "job"


class WorkRequest(Struct, frozen=True):
    task: Task
    scratch: str
    """Holds the snapshot of the live graph, if the task needs one, and gets the output."""
    memory: int


class WorkReport(Struct, frozen=True):
    progress: float = 1.0
    seconds: float | None = None
    result: dict[str, Any] | None = None
    error: Failure | None = None
