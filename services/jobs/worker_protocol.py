"""What a worker process and its parent say to each other, as lines of JSON."""

from msgspec import Struct

from nearflow.schemas.control import Failure
from nearflow.schemas.errors import TooLarge
from nearflow.schemas.jobs import Completed, Task
from nearflow.schemas.settings import Settings

SNAPSHOT_ID = "job"


class WorkRequest(Struct, frozen=True):
    task: Task
    scratch: str
    """Holds the snapshot of the live graph, if the task needs one, and gets the output."""
    memory: int
    file: str | None = None
    """The real path of the task's graph file, which its outcome must not show."""
    settings: Settings = Settings()
    """Those of the live graph."""
    disk: int | None = None
    """The most bytes that the job's output may take."""


class WorkReport(Struct, frozen=True):
    progress: float = 1.0
    completed: Completed | None = None
    error: Failure | None = None


def past_job_disk(limit: int) -> TooLarge:
    return TooLarge(f"the job's output is larger than --job-disk, {limit / 1e6:,.6g} MB")
