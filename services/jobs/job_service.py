"""What HTTP and `Engine` need in order to run jobs, wherever the workers are."""

from pathlib import Path
from typing import Protocol

from nearflow.schemas.control import Job, Outcome


class JobService(Protocol):
    """Every method may be called from any thread and may block briefly. None waits for a job."""

    def submit(self, job: Job) -> Outcome:
        """Queue a job on the graph as it is after all the writes that have been acknowledged.

        An id that is known gets that job's state. Bad parameters raise BadInput.
        """

    def status(self, id: str) -> Outcome:
        """Raises UnknownJob, as the other methods that take an id do."""

    def outcomes(self) -> list[Outcome]:
        """Return the state of every job that is remembered, newest first."""

    def cancel(self, id: str) -> Outcome:
        """Stop a job. One that has finished stays as it is."""

    def remove(self, id: str) -> Outcome:
        """Stop a job, delete its output, and hide it. Return the last word on it."""

    def output(self, id: str) -> list[Path]:
        """Return the files that, one after the other, are a finished job's output."""
