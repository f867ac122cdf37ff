"""What `Engine`, `Client` and the command line share in running a job."""

import os
import stat
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO
from uuid import uuid4

from nearflow import calls
from nearflow.formats.files import leases
from nearflow.schemas.control import Job, Outcome, job_of
from nearflow.schemas.errors import BadInput, NearflowError, TimedOut, error_for
from nearflow.schemas.output import compression_of, format_of, table_format_of
from nearflow.schemas.query_request import plain

FIRST_PAUSE_SECONDS = 0.01
LONGEST_PAUSE_SECONDS = 0.25


def new_job(name: str, params: Mapping[str, Any], id: str | None = None) -> Job:
    spelled = {
        "from" if key == "from_" else key: os.fspath(v) if isinstance(v, os.PathLike) else plain(v)
        for key, v in params.items()
    }
    return job_of(uuid4().hex if id is None else id, name, spelled)


def format_param(job: str, out: str | os.PathLike[str] | None) -> dict[str, str]:
    """Return the `format` that the ending of `out` asks of a job, unless it is the job's default.

    So a name that ends in .csv gets `u v` lines from smallworld, as any unknown ending does.
    """
    name = None if out is None else os.fspath(out)
    format = table_format_of(name) if job in ("top", "motifs") else format_of(name)
    return {} if format == "csv" else {"format": format}


def require_format(job: Job, outcome: Outcome) -> None:
    """An id runs only once, so its output has the format that the first request asked for."""
    wanted, written = job.params.get("format"), (outcome.params or {}).get("format")
    if (wanted or "csv") != (written or "csv"):
        raise BadInput(
            f"job {job.id!r} has already written {written or 'its default format'}; "
            f"for {wanted or 'the default'}, run it under another id"
        )


def until_done(
    outcome: Outcome,
    status: Callable[[str], Outcome],
    heard: Callable[[Outcome], None] = lambda _: None,
) -> Outcome:
    """Return the outcome of a job that is done, or raise the reason why it never will be."""
    waits = pauses()
    try:
        while not outcome.finished:
            heard(outcome)
            calls.pause(next(waits))
            outcome = status(outcome.id)
    except TimedOut as error:
        raise still_running(outcome.id, error) from None
    return done_or_raise(outcome)


def pauses() -> Iterator[float]:
    """Yield the seconds between one look at a job and the next."""
    seconds = FIRST_PAUSE_SECONDS
    while True:
        yield seconds
        seconds = min(seconds * 1.5, LONGEST_PAUSE_SECONDS)


def still_running(id: str, error: TimedOut) -> TimedOut:
    return TimedOut(f"{error}; job {id!r} goes on, and can be collected or cancelled by its id")


def done_or_raise(outcome: Outcome) -> Outcome:
    if outcome.error:
        raise error_for(outcome.error.code, outcome.error.message)
    if outcome.status != "done":
        raise NearflowError(f"the job was {outcome.status}")
    return outcome


@contextmanager
def replacing(name: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a file that takes this name only if the block succeeds. A pipe is written as it is.

    What is written is compressed if the name ends as a compressed file's does.
    """
    path = Path(name)
    in_place = path.exists() and not path.is_file()
    target = path.resolve()
    with ExitStack() as held:
        try:
            draft = path if in_place else held.enter_context(leases.draft_of(target, Path.touch))
            file = draft.open("wb")
        except OSError as error:
            raise BadInput(f"cannot write {path}: {error.strerror}") from None
        with file, _compressing(file, compression_of(path.name)) as writer:
            yield writer
        if not in_place:
            calls.checkpoint()
            with suppress(FileNotFoundError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)


def _compressing(file: BinaryIO, ending: str | None) -> AbstractContextManager[BinaryIO]:
    if ending is None:
        return nullcontext(file)
    module = {"gz": "gzip", "bz2": "bz2", "xz": "lzma", "zst": "zstandard"}[ending]
    writer: BinaryIO = import_module(module).open(file, "wb")
    return writer
