"""The paths job: distances from one node, and the way to another."""

from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nearflow.algorithms.paths import search as paths
from nearflow.formats.graphs.cache import release
from nearflow.graph.static.csr import Csr, NamedGraph
from nearflow.operators.jobs.output import JobOutput, Progress
from nearflow.schemas.arrays import Floats, Lengths, Nodes
from nearflow.schemas.errors import BadInput, UnknownSeed
from nearflow.schemas.jobs import Paths
from nearflow.schemas.query import SIDES, Side

Array = TypeVar("Array", bound=NDArray[Any])

LEAST_CHUNK_BYTES = 4096  # Memory is mapped by the page, so a smaller chunk would save nothing.
CHECK_ARCS = 1 << 16


def run(params: Paths, graph: NamedGraph, progress: Progress) -> JobOutput:
    source = _find(graph, params.source, params.from_side, "from")
    target = None if params.target is None else _find(graph, params.target, params.to_side, "to")
    tree = _search(params, graph, source, progress)
    reached = np.isfinite(tree.distances)
    result: dict[str, Any] = {
        "reached": int(np.count_nonzero(reached)),
        "farthest": _plain(tree.distances.max(where=reached, initial=0)),
    }
    if target is not None:
        path = tree.path(target) if reached[target] else None
        result["distance"] = None if path is None else _plain(tree.distances[target])
        result["path"] = None if path is None else graph.ids.take(path).to_pylist()
        if graph.users is not None:
            result["sides"] = None if path is None else _sides(path, graph.users).to_pylist()
    progress(1.0)
    return JobOutput(result, partial(_table, graph.ids, graph.users, tree.distances))


def warm_up() -> None:
    """Compile or load the kernels, so that a job's time is its own."""
    csr = Csr(np.array([0, 1, 1], np.int64), np.ones(1, np.uint32))
    for lengths in (np.ones(1, np.float32), np.ones(1, np.float64)):
        graph = NamedGraph(csr, lengths, pa.array(["a", "b"], pa.large_string()))
        run(Paths(source="a", target="b"), graph, lambda _: None)


def _find(graph: NamedGraph, name: str | int, side: Side | None, end: str) -> int:
    name = str(name)
    if side is not None and graph.users is None:
        raise BadInput(f"{end}_side is for a graph of users and items, and this is not one")
    wanted = pa.scalar(name.encode(errors="surrogatepass"), pa.large_binary())
    nodes = _places(graph.ids, wanted)
    if not nodes and graph.labels is not None and len(nodes := _places(graph.labels, wanted)) > 1:
        raise BadInput(f"{name[:80]!r} is the label of {len(nodes):,} nodes; give the id of one")
    if side is not None and graph.users is not None:
        nodes = [node for node in nodes if SIDES[node >= graph.users] == side]
    if not nodes:
        raise UnknownSeed(f"the graph has no {side or 'node'} {name[:80]!r}")
    if len(nodes) > 1:
        raise BadInput(f"{name[:80]!r} is both a user and an item; say which with {end}_side")
    return nodes[0]


def _places(names: pa.LargeStringArray, wanted: pa.Scalar) -> list[int]:
    matches = pc.equal(names.view(pa.large_binary()), wanted)
    places: list[int] = pc.indices_nonzero(matches).to_pylist()
    return places


def _search(params: Paths, graph: NamedGraph, source: int, progress: Progress) -> paths.Tree:
    offsets, heads = graph.csr
    lengths = np.empty(0, np.float32) if params.hops or graph.lengths is None else graph.lengths
    chunk = len(heads) + 1
    if params.budget is not None:
        arc_bytes = heads.itemsize + (lengths.itemsize if len(lengths) else 0)
        chunk = min(chunk, max(params.budget, LEAST_CHUNK_BYTES) // arc_bytes)
    shortest = _shortest(graph, lengths, chunk) if len(lengths) else 1.0
    arcs = paths.Arcs(_read_only(offsets), _read_only(heads), _read_only(lengths), shortest)
    return paths.search(arcs, source, chunk, partial(release, graph), progress)


def _shortest(graph: NamedGraph, lengths: Lengths, chunk: int) -> float:
    """Find the shortest length, and refuse any that the search cannot take."""
    shortest = np.inf
    for low in range(0, len(lengths), chunk):
        if low:
            release(graph)
        for at in range(low, min(low + chunk, len(lengths)), CHECK_ARCS):
            piece = lengths[at : min(at + CHECK_ARCS, low + chunk)]
            least = float(piece.min())
            if not (least >= 0 and piece.max() < np.inf):
                usable = (piece >= 0) & (piece < np.inf)
                raise _bad_length(graph, lengths, at + int(usable.argmin()))
            shortest = min(shortest, least)
    if chunk < len(lengths):
        release(graph)
    return shortest


def _bad_length(graph: NamedGraph, lengths: Lengths, arc: int) -> BadInput:
    ends = int(graph.csr.offsets.searchsorted(arc, "right")) - 1, int(graph.csr.neighbours[arc])
    tail, head = (graph.ids[end].as_py()[:80] for end in ends)
    return BadInput(
        f"the edge from {tail!r} to {head!r} has length {lengths[arc]:g}; "
        "lengths must be finite and not negative, unless you count hops"
    )


def _read_only(array: Array) -> Array:
    """Mapped arrays are read-only, and Numba would compile again for the writable kind."""
    view = array.view()
    view.flags.writeable = False
    return view


def _plain(distance: float) -> int | float:
    return int(distance) if distance <= 2**53 and distance == int(distance) else float(distance)


def _sides(nodes: Nodes, users: int) -> pa.StringArray:
    return pa.array(SIDES).take((nodes >= users).astype(np.int8))


def _table(ids: pa.LargeStringArray, users: int | None, distances: Floats) -> pa.Table:
    columns = {"id": ids}
    if users is not None:
        columns["side"] = _sides(np.arange(len(ids), dtype=np.uint32), users)
    unreached = np.isinf(distances)
    known = np.where(unreached, 0, distances)
    whole = known.max() <= 2**53 and (known == np.floor(known)).all()
    columns["distance"] = pa.array(known.astype(np.int64) if whole else known, mask=unreached)
    return pa.table(columns)
