"""The files inside a tar, zip or 7z archive. Their names are never used as paths."""

import io
import os
import re
import tarfile
import threading
import zipfile
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any, BinaryIO

from nearflow.formats.tables.table import listed, shown
from nearflow.schemas.errors import BadInput

Member = Callable[[], Generator[bytes, None, None]]
"""Reads one file of an archive."""

Members = dict[str, Member]

_STEP_BYTES = 2**20
_SYSTEM_FILES = re.compile(r"(?:^|/)(?:__MACOSX/|\.[^./]|Thumbs\.db$)")
_DOCUMENTATION = re.compile(
    r"(?:readme|licen[cs]e|copying|citation|notice|\w+sums)\b", re.IGNORECASE
)


def lister_of(head: bytes) -> Callable[[BinaryIO], Members] | None:
    """Return the function that lists an archive which starts like this, if it is one."""
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _list_zip
    if head.startswith(b"7z\xbc\xaf\x27\x1c"):
        return _list_7z
    return _list_tar if head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:257] else None


def data_file(members: Members) -> str:
    """Choose KONECT's `out.*`, or else the only file that is not a README or the like."""
    if "[Content_Types].xml" in members or "META-INF/manifest.xml" in members:
        raise BadInput("this is a spreadsheet or other office file; save it as CSV")
    names = {path: PurePosixPath(path).name for path in members if not _SYSTEM_FILES.search(path)}
    data = [path for path, name in names.items() if not _DOCUMENTATION.match(name)]
    if any(name.startswith(("meta.", "ent.", "README.")) for name in names.values()):
        data = [path for path in data if re.match(r"out\.(?!csv|tsv|json)", names[path])] or data
    if not data:
        raise BadInput("the archive holds no data file")
    if len(data) > 1:
        found = f"{len(data)} files ({listed(data, 5)})"
        raise BadInput(f"the archive holds {found}; unpack it and name them")
    return data[0]


@contextmanager
def _intact(kind: str) -> Iterator[None]:
    """The libraries meet damage with errors of any type, down to IndexError."""
    try:
        yield
    except (BadInput, MemoryError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {shown(str(error))}"
        raise BadInput(f"the {kind} archive is truncated, damaged or locked ({cause})") from None


def _read(
    kind: str, open_member: Callable[[Any], Any], entry: object
) -> Generator[bytes, None, None]:
    with _intact(kind), open_member(entry) as file:
        yield from iter(partial(file.read, _STEP_BYTES), b"")


def _list_zip(file: BinaryIO) -> Members:
    with _intact("zip"):
        archive = zipfile.ZipFile(file)
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    return {entry.filename: partial(_read, "zip", archive.open, entry) for entry in entries}


def _list_tar(file: BinaryIO) -> Members:
    with _intact("tar"):
        archive = tarfile.TarFile(fileobj=file)
        entries = [entry for entry in archive if entry.isfile()]
        file.seek(archive.offset)
        if file.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("it has no end mark")
    return {entry.name: partial(_read, "tar", archive.extractfile, entry) for entry in entries}


def _list_7z(file: BinaryIO) -> Members:
    import py7zr

    with _intact("7z"), py7zr.SevenZipFile(io.BufferedReader(_Cursor(file))) as archive:
        sizes = {e.filename: e.uncompressed for e in archive.list() if not e.is_directory}
    return {name: partial(_read_7z, file, name, size) for name, size in sizes.items()}


def _read_7z(file: BinaryIO, name: str, size: int) -> Generator[bytes, None, None]:
    """py7zr can only push, so a thread pushes into a pipe. Closing the pipe stops it."""
    read_end, write_end = os.pipe()
    with _intact("7z"), ThreadPoolExecutor(1) as thread, os.fdopen(read_end, "rb") as pipe:
        extraction = thread.submit(_extract_7z, file, name, os.fdopen(write_end, "wb"))
        while chunk := pipe.read(_STEP_BYTES):
            size -= len(chunk)
            yield chunk
        extraction.result()
        if size:
            raise EOFError("a file does not have its stated size")


def _extract_7z(file: BinaryIO, name: str, pipe: IO[bytes]) -> None:
    import py7zr.io

    class PipeWriter(py7zr.io.NullIO):
        def write(self, data: bytes | bytearray) -> int:
            return pipe.write(data)

    class Factory(py7zr.io.WriterFactory):
        def create(self, filename: str) -> PipeWriter:
            return PipeWriter()  # type: ignore[no-untyped-call]

    with pipe, py7zr.SevenZipFile(io.BufferedReader(_Cursor(file))) as archive:
        archive.extract(targets=[name], factory=Factory())


class _Cursor(io.RawIOBase):
    """A position of its own in a file, so that two members can be read at once.

    It also hides the archive's name, which py7zr would lend to a member that has none.
    """

    _lock = threading.Lock()

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        with self._lock:
            self._file.seek(self._position)
            self._position = self._file.seek(offset, whence)
        return self._position

    def readinto(self, buffer: Any) -> int:
        with self._lock:
            self._file.seek(self._position)
            data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
