"""The folder that holds the jobs' files, one subfolder to a job."""

import shutil
from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from nearflow.schemas.control import Outcome
from nearflow.schemas.errors import BadInput, UnknownJob

KEPT_JOBS = 1000

OUTCOME = "outcome.json"

_FOLDER = "[0-9a-f]" * 32


class JobOutputs:
    def __init__(self, path: Path) -> None:
        self.path = path

    def folder(self, id: str) -> Path:
        """An id is anybody's text, so it never becomes part of a path."""
        return self.path / sha256(id.encode()).hexdigest()[:32]

    def part(self, id: str, part: int) -> Path:
        return self.folder(id) / f"output-{part}"

    def output(self, outcome: Outcome) -> list[Path]:
        if outcome.status != "done":
            raise BadInput(f"job {outcome.id!r} is {outcome.status}, so it has no output")
        parts = [self.part(outcome.id, part) for part in range(outcome.parts or 1)]
        if not all(map(Path.exists, parts)):
            raise UnknownJob(
                f"the output of job {outcome.id!r} is not here: it is older than the last "
                f"{KEPT_JOBS:,} jobs, an id has been erased since, or its workers have "
                "another --job-output folder"
            )
        return parts

    def clear(self, keeping: Iterable[str] = ()) -> None:
        """Delete every file but the outcome, for all jobs but these."""
        for folder in set(self.path.glob(_FOLDER)) - set(map(self.folder, keeping)):
            for path in set(folder.glob("*")) - {folder / OUTCOME}:
                with suppress(FileNotFoundError):
                    shutil.rmtree(path) if path.is_dir() else path.unlink()

    def make_room(self, id: str) -> Path:
        """Create a job's folder, and remove the oldest ones past the limit."""
        self.folder(id).mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):  # Another worker is doing the same.
            folders = sorted(self.path.glob(_FOLDER), key=lambda f: f.stat().st_mtime)
            for folder in folders[:-KEPT_JOBS]:
                shutil.rmtree(folder, ignore_errors=True)
        return self.folder(id)
