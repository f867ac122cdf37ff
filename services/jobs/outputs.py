"""The folder that holds the jobs' files: a subfolder for each job, and one for each running task.

Several processes may share it, so any file may vanish between two steps.
"""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path

from nearflow.formats.files import leases
from nearflow.schemas.control import Outcome
from nearflow.schemas.errors import BadInput, UnknownJob

KEPT_JOBS = 1000

OUTCOME = "outcome.json"

_FOLDER = "[0-9a-f]" * 32
_SCRATCH = "scratch-{}"


class JobOutputs:
    def __init__(self, path: Path, limit: int | None = None) -> None:
        self.path, self._limit = path, limit

    def limit(self) -> int:
        """Return the bytes that all outputs may take together."""
        return self._limit or shutil.disk_usage(self.path).total // 4

    def folder(self, id: str) -> Path:
        """An id is anybody's text, so it never becomes part of a path."""
        return self.path / sha256(id.encode()).hexdigest()[:32]

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Lend a task a folder, which no trimming touches."""
        self.path.mkdir(parents=True, exist_ok=True)
        self.sweep()
        with leases.leased(leases.name_in(self.path, _SCRATCH), Path.mkdir) as lease:
            (folder := lease / "task").mkdir()  # A snapshot's folder takes a lock of its own.
            yield folder

    def keep(self, id: str, part: int, file: Path) -> None:
        self.folder(id).mkdir(exist_ok=True)
        file.replace(self._part(id, part))

    def size(self, id: str) -> int:
        return _measure(self.folder(id))[1]

    def output(self, outcome: Outcome) -> list[Path]:
        if outcome.status != "done":
            raise BadInput(f"job {outcome.id!r} is {outcome.status}, so it has no output")
        parts = [self._part(outcome.id, part) for part in range(outcome.parts or 1)]
        if not all(map(Path.exists, parts)):
            raise UnknownJob(
                f"the output of job {outcome.id!r} is not here: it is older than the last "
                f"{KEPT_JOBS:,} jobs or than --job-disk has room for, an id has been erased "
                "since, or its workers have another --job-output folder"
            )
        return parts

    def sweep(self) -> None:
        """Delete the folders of tasks whose processes were killed."""
        leases.sweep(self.path, _SCRATCH)

    def trim(self, keeping: Iterable[str]) -> None:
        """Delete the oldest outputs past the limits, but never those of these jobs."""
        kept = set(map(self.folder, keeping))
        measures = {folder: _measure(folder) for folder in self.path.glob(_FOLDER)}
        filled = [folder for folder, (written, _) in measures.items() if written]
        filled.sort(key=lambda folder: (folder in kept, measures[folder]), reverse=True)
        room = self.limit() if filled else 0
        for count, folder in enumerate(filled):
            room -= measures[folder][1]
            if folder not in kept and (count >= KEPT_JOBS or room < 0):
                _empty(folder)

    def discard(self, id: str) -> None:
        """Delete every file of a job but its outcome."""
        _empty(self.folder(id))

    def forget(self, id: str) -> None:
        shutil.rmtree(self.folder(id), ignore_errors=True)

    def clear(self, keeping: Iterable[str] = ()) -> None:
        """Delete every file but the outcome, for all jobs but these."""
        self.sweep()
        for folder in set(self.path.glob(_FOLDER)) - set(map(self.folder, keeping)):
            _empty(folder)

    def _part(self, id: str, part: int) -> Path:
        return self.folder(id) / f"output-{part}"


def _measure(folder: Path) -> tuple[float, int]:
    """Return when a job's output was last written and its bytes, or two zeros."""
    with suppress(FileNotFoundError):
        parts = [path.stat() for path in folder.iterdir() if path.name.startswith("output-")]
        return max((p.st_mtime for p in parts), default=0), sum(p.st_size for p in parts)
    return 0, 0


def _empty(folder: Path) -> None:
    """An outcome's draft is left to whoever is writing it."""
    for path in folder.glob("*"):
        if not path.name.startswith("outcome."):
            with suppress(FileNotFoundError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
    with suppress(OSError):
        folder.rmdir()
