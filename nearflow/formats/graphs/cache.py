"""The CSR cache: a graph saved as the arrays that the jobs read, to be mapped and not parsed.

    header      magic, version, bytes a length (0, 4 or 8), nodes, arcs, id bytes, users (or -1)
    offsets     int64 × (nodes + 1)
    id offsets  int64 × (nodes + 1)
    id text     UTF-8
    heads       uint32 × arcs
    lengths     float32 × arcs where that loses nothing, otherwise float64
    checksum    CRC-32C of all before it

Everything is little-endian, and each section is padded to 8 bytes. Opening reads the file through
once, a piece at a time, because compiled code trusts the arrays.
"""

import mmap
import os
import struct
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
from crc32c import crc32c
from numpy.typing import NDArray

from nearflow.graph.static.csr import ArcFile, Csr, NamedGraph, from_edges
from nearflow.graph.static.symmetry import is_undirected
from nearflow.schemas.arrays import Lengths
from nearflow.schemas.errors import BadInput

MAGIC = b"\x89NFCSR\r\n"
VERSION = 1
PIECE = 1 << 16  # How many elements of an array are read or written at once.

_HEADER = struct.Struct("<8sIIQQQq")
_CHECKSUM = struct.Struct("<I")


class _Section(NamedTuple):
    start: int
    size: int
    kind: np.dtype[Any]

    @property
    def stop(self) -> int:
        return self.start + (self.size * self.kind.itemsize + 7) // 8 * 8

    def within(self, mapping: mmap.mmap) -> NDArray[Any]:
        return np.ndarray(self.size, self.kind, mapping, self.start)


def save_cache(graph: NamedGraph, path: str | Path) -> None:
    """Replace `path` in one step, so that a job that has the old file mapped is not disturbed."""
    draft = Path(path).parent / f".{uuid.uuid4().hex}.part"
    try:
        with draft.open("xb") as file:
            checksum = 0
            for piece in _pieces(graph):
                checksum = crc32c(piece, checksum)
                file.write(piece)
            file.write(_CHECKSUM.pack(checksum))
        draft.replace(path)
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}") from error
    finally:
        if draft.exists():
            draft.unlink()


def is_cache(path: str | Path) -> bool:
    """A pipe is never a cache, and is left unread."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except (OSError, ValueError):
        return False


def load_cache(path: str | Path, *, arcs: bool) -> NamedGraph:
    """Check and map a cache. Without `arcs`, any arc that has no way back is given one."""
    # Nothing writes to the arrays, but most kernels are compiled for writable ones.
    access = mmap.ACCESS_READ if arcs else mmap.ACCESS_COPY
    with Path(path).open("rb") as file:
        sections, users = _read_header(file)
        _verify(file, sections)
        mapping = mmap.mmap(file.fileno(), 0, access=access)
        arc_file = ArcFile(file.fileno(), sections[3].start, sections[3].stop)
    offsets, id_offsets, text, heads, *lengths = (section.within(mapping) for section in sections)
    nodes = len(offsets) - 1
    for bounds, total in ((offsets, len(heads)), (id_offsets, len(text))):
        if bounds[0] != 0 or bounds[-1] != total or (bounds[1:] < bounds[:-1]).any():
            raise _damaged("its offsets are out of order")
    try:
        ids = pa.LargeStringArray.from_buffers(nodes, pa.py_buffer(id_offsets), pa.py_buffer(text))
        ids.validate(full=True)
    except pa.ArrowInvalid:
        raise _damaged("its ids are not UTF-8") from None
    csr = Csr(offsets, heads)
    if arcs:
        # A cache does not say whether its arcs are the two directions of undirected edges.
        measured = lengths[0] if lengths else None
        return NamedGraph(csr, measured, ids, users, directed=True, file=arc_file)
    if is_undirected(csr):
        return NamedGraph(csr, None, ids, users)
    tails = np.repeat(np.arange(nodes, dtype=np.uint32), np.diff(offsets))
    return NamedGraph(from_edges(nodes, tails, heads)[0], None, ids, users)


def _pieces(graph: NamedGraph) -> Iterator[bytes]:
    ids, width = graph.ids.cast(pa.large_string()), _width(graph.lengths)
    bounds = np.frombuffer(ids.buffers()[1], np.int64, len(ids) + 1, 8 * ids.offset)
    text = np.frombuffer(ids.buffers()[2] or b"", np.uint8)[bounds[0] : bounds[-1]]
    shape = width, len(ids), len(graph.csr.neighbours), len(text)
    yield _HEADER.pack(MAGIC, VERSION, *shape, -1 if graph.users is None else graph.users)
    arrays = [graph.csr.offsets, bounds - bounds[0], text, graph.csr.neighbours, graph.lengths]
    for section, array in zip(_sections(*shape), arrays, strict=False):
        assert array is not None
        for at in range(0, section.size, PIECE):
            yield array[at : at + PIECE].astype(section.kind).tobytes()
        yield bytes(-section.size * section.kind.itemsize % 8)


def _width(lengths: Lengths | None) -> int:
    if lengths is None:
        return 0
    pieces = (lengths[at : at + PIECE] for at in range(0, len(lengths), PIECE))
    with np.errstate(over="ignore"):
        return 4 if all((piece.astype(np.float32) == piece).all() for piece in pieces) else 8


def _sections(width: int, nodes: int, arcs: int, id_bytes: int) -> list[_Section]:
    shapes = [(nodes + 1, "<i8"), (nodes + 1, "<i8"), (id_bytes, "u1"), (arcs, "<u4")]
    if width:
        shapes.append((arcs, f"<f{width}"))
    sections: list[_Section] = []
    for size, kind in shapes:
        start = sections[-1].stop if sections else _HEADER.size
        sections.append(_Section(start, size, np.dtype(kind)))
    return sections


def _read_header(file: BinaryIO) -> tuple[list[_Section], int | None]:
    if len(header := file.read(_HEADER.size)) < _HEADER.size:
        raise _damaged("it ends within its header")
    _, version, width, nodes, arcs, id_bytes, users = _HEADER.unpack(header)
    if version != VERSION:
        raise BadInput(f"the cache has format version {version}, and this release reads {VERSION}")
    if width not in (0, 4, 8) or not 0 < nodes < 2**32 or not -1 <= users <= nodes:
        raise _damaged("its header makes no sense")
    sections = _sections(width, nodes, arcs, id_bytes)
    size, expected = os.fstat(file.fileno()).st_size, sections[-1].stop + _CHECKSUM.size
    if size != expected:
        raise _damaged(f"it has {size:,} bytes and should have {expected:,}")
    return sections, None if users < 0 else users


def _verify(file: BinaryIO, sections: list[_Section]) -> None:
    file.seek(0)
    checksum, nodes, stray = crc32c(file.read(_HEADER.size)), sections[0].size - 1, False
    for section in sections:
        for at in range(section.start, section.stop, 8 * PIECE):
            piece = file.read(min(8 * PIECE, section.stop - at))
            checksum = crc32c(piece, checksum)
            if section is sections[3]:
                stray |= bool(np.frombuffer(piece, section.kind).max() >= nodes)
    if file.read() != _CHECKSUM.pack(checksum):
        raise _damaged("its checksum does not match")
    if stray:
        raise _damaged("an arc leads to a node that it does not have")


def _damaged(reason: str) -> BadInput:
    return BadInput(f"the cache is damaged: {reason}; save it again from the graph")
