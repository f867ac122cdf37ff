"""What every format is read into: edges as the file lists them, before they are sorted."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.cells import LineRows
from nearflow.schemas.arrays import Floats, Ints, Nodes
from nearflow.schemas.errors import BadInput, TooLarge

MOST_NODES = 2**31 - 1
BYTES_A_NODE = 64  # Its id, its offset, and what a job keeps about it.


class Listing(NamedTuple):
    kind: str  # for people
    ids: pa.LargeStringArray
    sources: Nodes
    targets: Nodes
    lengths: Floats | None = None
    directed: bool = False
    users: int | None = None


def lines_of(blocks: Sequence[LineBlock], most: int = 10_000) -> Iterator[tuple[int, str]]:
    """Yield the first lines that are not blank, stripped, each with its number."""
    lines = islice(blocks[0].data.split(b"\n", most), most)
    for number, line in enumerate(lines, blocks[0].line):
        if text := line.decode(errors="replace").strip():
            yield number, text


def after(blocks: Sequence[LineBlock], line: int) -> list[LineBlock]:
    return [blocks[0].from_line(line + 1), *blocks[1:]]


def declared(line: int, words: Sequence[str], shape: str) -> list[int]:
    """Read the counts of a header whose `shape` is such as "nodes edges"."""
    if len(words) != len(shape.split()) or not all(map(is_count, words)):
        raise BadInput(f"line {line}: expected `{shape}`, found {' '.join(words)[:60]!r}")
    return [int(word) for word in words]


def is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 100


def require_room(line: int, nodes: int) -> None:
    most = min(MOST_NODES, psutil.virtual_memory().total // BYTES_A_NODE)
    if nodes > most:
        raise TooLarge(f"line {line}: {nodes:,} nodes are declared, and at most {most:,} fit")


def require_count(line: int, what: str, expected: int, found: int) -> None:
    if expected != found:
        raise BadInput(f"line {line} declares {expected:,} {what}, but the file has {found:,}")


def numbered(first: int, *sides: int) -> pa.LargeStringArray:
    """Return the ids of one side, or of two that are each numbered from `first`."""
    numbers = np.concatenate([np.arange(first, first + count) for count in sides])
    return pa.array(numbers).cast(pa.large_string())


def joined(parts: Iterable[NDArray[Any]], dtype: type = np.uint32) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, dtype), *parts], dtype=dtype, casting="unsafe")


def id_column(rows: LineRows, column: int) -> Ints | pa.LargeStringArray:
    """Numbers stand in for ids that spell them, since they are quicker to tell apart."""
    wholes = rows.whole_column(column)
    return wholes if wholes.min(initial=0) >= 0 else rows.column(column).names()


def interned(parts: Sequence[Ints | pa.LargeStringArray]) -> tuple[pa.LargeStringArray, Nodes]:
    """Return the distinct ids, in order, and the place among them of each that was given."""
    if all(isinstance(part, np.ndarray) for part in parts):
        return _interned_numbers(parts)
    texts = pa.chunked_array([pa.array(part).cast(pa.large_string()) for part in parts])
    ids = pc.unique(texts).sort()
    return ids, joined(map(np.asarray, pc.index_in(texts, ids).chunks))


def _interned_numbers(parts: Sequence[Ints]) -> tuple[pa.LargeStringArray, Nodes]:
    largest = max((part.max(initial=0) for part in parts), default=0)
    if largest > 4 * sum(map(len, parts)):
        ids, nodes = np.unique(joined(parts, np.int64), return_inverse=True)
        return pa.array(ids).cast(pa.large_string()), nodes.astype(np.uint32)
    used = np.zeros(largest + 1, np.bool_)
    for part in parts:
        used[part] = True
    place = np.cumsum(used, dtype=np.uint32) - used
    return pa.array(np.flatnonzero(used)).cast(pa.large_string()), joined(place[p] for p in parts)
