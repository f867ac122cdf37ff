"""The methods of `Engine` and `Client` that run batch jobs."""

import io
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, BinaryIO

from nearflow import calls
from nearflow.jobs import format_param, new_job, replacing, require_format, until_done
from nearflow.results import output_table
from nearflow.schemas.control import CommandStatus, Job, JobFilter, Outcome
from nearflow.schemas.errors import BadInput

if TYPE_CHECKING:
    import pyarrow as pa


class JobCalls(ABC):
    def job(
        self,
        name: str,
        params: Mapping[str, Any] | None = None,
        /,
        *,
        id: str | None = None,
        out: str | os.PathLike[str] | None = None,
        wait: bool = True,
        timeout: float | None = None,
        **more_params: Any,
    ) -> Outcome:
        """Run the batch job `name`: top, scan, communities, motifs, paths or smallworld.

        Its failure is raised.

        params, more_params: The command line's flags. As a keyword, `from` is spelled `from_`.
        id: A job with a given id runs only once, so the same call again collects its outcome.
        out: A file for the job's output, in the format that its ending names.
        wait: If False, return as soon as the job is queued.
        timeout: Seconds for the whole call. The job goes on after that, as it does after Ctrl-C.

        >>> graph.job("paths", from_="Tea", to="bob").status
        'done'
        """
        job = new_job(name, {**format_param(name, out), **(params or {}), **more_params}, id)
        if not wait and out is not None:
            raise BadInput("out needs wait=True; call again with the job's id to collect it")
        if not wait:
            return calls.write(timeout, self._start_job, job)
        return calls.write(timeout, self._run_job, job, out)

    def job_output(self, id: str, *, timeout: float | None = None) -> "pa.Table":
        """Return the output of the finished job `id` as an Arrow table, with its ids as text.

        `timeout` is as in `top`.

        >>> graph.job_output(graph.job("top", k=1).id).select(["seed", "id"]).to_pylist()
        [{'seed': 'Coffee', 'id': 'Tea'}, {'seed': 'Tea', 'id': 'Coffee'}]
        """
        return calls.read(timeout, self._job_output, id)

    def jobs(
        self,
        *,
        status: CommandStatus | None = None,
        k: int | None = None,
        timeout: float | None = None,
    ) -> list[Outcome]:
        """List the jobs, newest first: all of them, or at most `k`, or those with this `status`.

        `timeout` is as in `top`.

        >>> _ = graph.job("motifs", size=3, id="nightly", wait=False)
        >>> [outcome.id for outcome in graph.jobs()]
        ['nightly']
        """
        return calls.read(timeout, self._jobs, JobFilter(status, k))

    def job_status(self, id: str, *, timeout: float | None = None) -> Outcome:
        """Say how far the job `id` has come. A failure is in its `error`, and is not raised.

        `timeout` is as in `top`.

        >>> graph.job_status(graph.job("motifs", size=3, wait=False).id).job
        'motifs'
        """
        return calls.read(timeout, self._job_status, id)

    def cancel_job(self, id: str, *, timeout: float | None = None) -> Outcome:
        """Stop the job `id`, unless it has finished. `timeout` is as in `top`.

        >>> graph.cancel_job(graph.job("motifs", size=3, wait=False).id)
        Outcome(..., job='motifs', ...)
        """
        return calls.write(timeout, self._cancel_job, id)

    def remove_job(self, id: str, *, timeout: float | None = None) -> Outcome:
        """Stop the job `id`, delete its output, and take it off the list. Its id stays taken.

        `timeout` is as in `top`.

        >>> graph.remove_job(graph.job("motifs", size=3, wait=False).id).removed, graph.jobs()
        (True, [])
        """
        return calls.write(timeout, self._remove_job, id)

    def _run_job(self, job: Job, out: str | os.PathLike[str] | None) -> Outcome:
        if out is None:
            return until_done(self._start_job(job), self._job_status)
        with replacing(out) as file:
            outcome = until_done(self._start_job(job), self._job_status)
            require_format(job, outcome)
            self._copy_output(job.id, file)
        return outcome

    def _job_output(self, id: str) -> "pa.Table":
        self._copy_output(id, output := io.BytesIO())
        return output_table(self._job_status(id), output.getvalue())

    @abstractmethod
    def _start_job(self, job: Job) -> Outcome: ...

    @abstractmethod
    def _jobs(self, wanted: JobFilter) -> list[Outcome]: ...

    @abstractmethod
    def _job_status(self, id: str) -> Outcome: ...

    @abstractmethod
    def _cancel_job(self, id: str) -> Outcome: ...

    @abstractmethod
    def _remove_job(self, id: str) -> Outcome: ...

    @abstractmethod
    def _copy_output(self, id: str, out: BinaryIO) -> None: ...
