"""What every format is read into: edges as the file lists them, before they are sorted."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import psutil
import pyarrow as pa
from numpy.typing import NDArray

from nearflow.formats.files.text import LineBlock
from nearflow.schemas.arrays import Floats, Nodes
from nearflow.schemas.errors import BadInput, TooLarge

MOST_NODES = 2**31 - 1
BYTES_PER_NODE = 64  # Its id, its offset, and what a job keeps about it.


class EdgeList(NamedTuple):
    kind: str  # the format, as a note names it
    ids: pa.LargeStringArray
    sources: Nodes
    targets: Nodes
    lengths: Floats | None = None
    directed: bool = False
    users: int | None = None  # In a bipartite graph, this many of the ids come first, as one side.


def lines_of(blocks: Sequence[LineBlock], most: int = 10_000) -> Iterator[tuple[int, str]]:
    """Yield the first lines that are not blank, stripped, each with its number."""
    lines = islice(blocks[0].data.split(b"\n", most), most)
    for number, line in enumerate(lines, blocks[0].line):
        if text := line.decode(errors="replace").strip():
            yield number, text


def first_words(blocks: Sequence[LineBlock], comments: str = "#%") -> tuple[int, list[str]]:
    """Return the number and the words of the first line that is not a comment."""
    lines = ((line, text.split()) for line, text in lines_of(blocks) if text[0] not in comments)
    return next(lines, (1, []))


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
    most = min(MOST_NODES, psutil.virtual_memory().total // BYTES_PER_NODE)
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
