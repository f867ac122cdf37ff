"""Generated graphs for the batch jobs' benchmarks."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv
from scipy.sparse import csr_array

from nearflow.graph.static.csr import Csr, NamedGraph, from_edges
from nearflow.schemas.arrays import Ints, Lengths, Nodes

LONGEST = 255
_ROWS_AT_ONCE = 1 << 16


def skewed(edges: int) -> Csr:
    """Half the edges give the degrees a power law, and half make groups, so there are clusters."""
    rng = np.random.default_rng(1)
    nodes, half = max(edges // 10, 2), int(0.545 * edges)  # About 8% are repeats.
    wide = (nodes * rng.random((2, half)) ** 2.5).astype(np.uint32)
    near = rng.integers(nodes, size=half, dtype=np.uint32)
    mates = np.minimum(near ^ rng.integers(1, 32, size=half, dtype=np.uint32), nodes - 1)
    shuffled = rng.permutation(nodes).astype(np.uint32)
    sources, targets = np.concatenate([wide[0], near]), np.concatenate([wide[1], mates])
    return from_edges(nodes, shuffled[sources], shuffled[targets])[0]


def kronecker(scale: int) -> NamedGraph:
    """Graph 500's model, as GAP uses it: 2^scale nodes and 16 drawn edges for each."""
    rng, nodes = np.random.default_rng(1), 2**scale
    sources, targets = np.zeros((2, 16 * nodes), np.uint32)
    for _ in range(scale):
        quarter = rng.integers(100, size=len(sources), dtype=np.uint8)  # 57, 19, 19 and 5 in 100
        sources += sources + (quarter >= 76)
        targets += targets + ((quarter >= 95) | ((quarter >= 57) & (quarter < 76)))
    shuffled = rng.permutation(nodes).astype(np.uint32)
    return _measured(nodes, shuffled[sources], shuffled[targets])


def grid(rows: int, columns: int, shuffled: bool = False) -> NamedGraph:
    """The nodes are numbered row by row, unless shuffled. One row is a chain."""
    nodes = rows * columns
    order = np.random.default_rng(1).permutation(nodes) if shuffled else np.arange(nodes)
    places = order.reshape(rows, columns)
    sources = np.append(places[:, :-1], places[:-1])
    return _measured(nodes, sources, np.append(places[:, 1:], places[1:]))


def named(csr: Csr, lengths: Lengths | None = None) -> NamedGraph:
    ids = pa.array(np.arange(len(csr.offsets) - 1)).cast(pa.large_string())
    return NamedGraph(csr, lengths, ids)


def matrix_of(graph: NamedGraph) -> csr_array:
    offsets, heads = graph.csr
    arrays = np.asarray(graph.lengths, np.float64), heads.view(np.int32), offsets.astype(np.int32)
    return csr_array(arrays, shape=(len(graph.ids),) * 2)


def write_edges(graph: NamedGraph, path: Path, counted: bool = False) -> None:
    """Write each edge once, with its length if it has one.

    If `counted`, the numbers of nodes and edges come first, as ESCAPE wants them.
    """
    options = csv.WriteOptions(include_header=False, delimiter=" ")
    with path.open("wb") as file:
        if counted:
            file.write(f"{len(graph.ids)} {len(graph.csr.neighbours) // 2}\n".encode())
        for table in _edges(graph):
            csv.write_csv(table, file, options)


def _edges(graph: NamedGraph) -> Iterator[pa.Table]:
    offsets, heads = graph.csr
    for first in range(0, len(graph.ids), _ROWS_AT_ONCE):
        bounds = offsets[first : first + _ROWS_AT_ONCE + 1]
        arcs = slice(bounds[0], bounds[-1])
        tails = first + np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        columns = {"from": tails, "to": heads[arcs]}
        if graph.lengths is not None:
            columns["length"] = graph.lengths[arcs].astype(np.int32)
        yield pa.table(columns).filter(tails < heads[arcs])


def _measured(nodes: int, sources: Nodes | Ints, targets: Nodes | Ints) -> NamedGraph:
    lengths = np.random.default_rng(2).integers(1, LONGEST + 1, len(sources), np.uint8)
    return named(*from_edges(nodes, sources, targets, lengths))
