"""A data folder that one process holds, and whose files appear whole or not at all."""

import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from weakref import WeakSet

from nearflow.schemas.errors import BadInput, Damaged, Unavailable

FORMAT = 2

_UNFINISHED = ".nearflow-unfinished"

_held: "WeakSet[Folder]" = WeakSet()


class Folder:
    """The directory itself is locked, since a lock file may be taken for stale and deleted.

    The file `lock` is locked as well, because programs of format 1 look only there.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        """Create the folder if need be, and hold it until `close` or the end of the process."""
        self.path = Path(path).absolute()
        self._locks: list[int] = []
        self._format = FORMAT
        _held.add(self)
        try:
            with ExitStack() as undo:
                undo.callback(self.close)
                _create(self.path)
                self._identity = os.fstat(self._lock(self.path, os.O_RDONLY | os.O_DIRECTORY))
                self._lock(self.path / "lock", os.O_WRONLY | os.O_CREAT)
                self._check_format()
                for leftover in self.path.glob(f"*{_UNFINISHED}"):
                    leftover.unlink()
                undo.pop_all()
        except OSError as error:
            raise BadInput(f"cannot keep data in {self.path}: {cause(error)}") from None

    def close(self) -> None:
        for lock in self._locks:
            fcntl.flock(lock, fcntl.LOCK_UN)  # A child that has only just been forked shares it.
        self._let_go()

    def __del__(self) -> None:
        self._let_go()

    @property
    def is_outdated(self) -> bool:
        """Whether the folder has an older format, which it keeps until a file is replaced."""
        return self._format < FORMAT

    def require_intact(self) -> None:
        """Raise OSError unless the path still leads to the folder that is held."""
        require_same(self.path, self._identity, "the folder")

    @contextmanager
    def replace(self, name: str) -> Iterator[BinaryIO]:
        """Write a file that takes the name only once all of it is on the disk."""
        self.require_intact()
        if self.is_outdated and name != "format":
            self._write_format()  # Only now, so that looking at a folder leaves it as it was.
        unfinished = self.path / f"{name}{_UNFINISHED}"
        try:
            with unfinished.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(self.path / name)
        finally:
            unfinished.unlink(missing_ok=True)
        sync(self.path)

    def read_note(self, name: str) -> str | None:
        """Return the line in a small text file, or None if there is no such file."""
        try:
            return (self.path / name).read_bytes().decode(errors="replace").removesuffix("\n")
        except FileNotFoundError:
            return None

    def write_note(self, name: str, line: str) -> None:
        with self.replace(name) as file:
            file.write(f"{line}\n".encode())

    def _lock(self, path: Path, flags: int) -> int:
        self._locks.append(lock := os.open(path, flags, 0o666))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Unavailable(
                f"{self.path} is in use by another nearflow; stop that one or use another folder"
            ) from None
        return lock

    def _let_go(self) -> None:
        while self._locks:
            os.close(self._locks.pop())

    def _write_format(self) -> None:
        self.write_note("format", f"nearflow data format {FORMAT}")
        self._format = FORMAT

    def _check_format(self) -> None:
        note = self.read_note("format")
        if note is None:
            self._write_format()
        elif found := re.fullmatch(r"nearflow data format (\d{1,9})", note):
            self._format = int(found[1])
            require_format(self.path, self._format)
        else:
            raise Damaged(f"{self.path / 'format'} does not name a nearflow data format")


class Series:
    """The files of one kind in a folder, each named for a number."""

    def __init__(self, folder: Folder, suffix: str) -> None:
        self._directory, self._suffix = folder.path, suffix

    def path(self, number: int) -> Path:
        return self._directory / f"{number:020d}{self._suffix}"

    def numbers(self) -> list[int]:
        return sorted(int(path.stem) for path in self._directory.glob("[0-9]" * 20 + self._suffix))


def require_format(path: Path, version: int) -> None:
    if version > FORMAT:
        raise BadInput(
            f"{path} has data format {version}, which is newer than the format {FORMAT} "
            "that this version reads; upgrade nearflow"
        )


def require_same(path: Path, identity: os.stat_result, what: str) -> None:
    with suppress(FileNotFoundError):
        if os.path.samestat(path.stat(), identity):
            return
    raise FileNotFoundError(f"{what} has been removed, moved or replaced")


def cause(error: OSError) -> str:
    return error.strerror or str(error)


def _create(directory: Path) -> None:
    if not directory.exists():
        _create(directory.parent)
        directory.mkdir(exist_ok=True)
        sync(directory.parent)


def sync(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _let_go_in_child() -> None:
    """A forked child would keep its parent's locks for as long as it lived."""
    for folder in _held:
        folder._let_go()


os.register_at_fork(after_in_child=_let_go_in_child)
