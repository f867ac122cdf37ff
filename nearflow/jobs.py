"""What `Engine`, `Client` and the command line share in running a job."""

import os
import stat
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO
from uuid import uuid4

from nearflow.schemas.control import Job, Outcome, job_of
from nearflow.schemas.errors import BadInput, NearflowError, error_for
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
    pause = FIRST_PAUSE_SECONDS
    while not outcome.finished:
        heard(outcome)
        time.sleep(pause)
        pause = min(pause * 1.5, LONGEST_PAUSE_SECONDS)
        outcome = status(outcome.id)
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
    draft = path if in_place else target.with_name(f".nearflow-{uuid4().hex[:12]}.part")
    try:
        file = draft.open("wb")
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from None
    try:
        with file, _compressing(file, compression_of(path.name)) as writer:
            yield writer
        if not in_place:
            with suppress(FileNotFoundError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


def _compressing(file: BinaryIO, ending: str | None) -> AbstractContextManager[BinaryIO]:
    if ending is None:
        return nullcontext(file)
    module = {"gz": "gzip", "bz2": "bz2", "xz": "lzma", "zst": "zstandard"}[ending]
    writer: BinaryIO = import_module(module).open(file, "wb")
    return writer
