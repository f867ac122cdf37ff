"""The paths job: distances from one node, and the way to another."""

import os
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.algorithms.paths import search as paths
from nearflow.algorithms.paths.arcs import in_memory, shelved
from nearflow.graph.kernel import CORES, in_parallel
from nearflow.graph.static.csr import ArcFile, Csr, NamedGraph
from nearflow.operators.jobs.output import JobOutput, Progress
from nearflow.schemas.arrays import Floats, Lengths, Nodes
from nearflow.schemas.errors import BadInput, UnknownSeed
from nearflow.schemas.jobs import Paths
from nearflow.schemas.query import SIDES, Side

CHECK_ARCS = 1 << 17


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
    lengths = np.empty(0, np.float32) if params.hops or graph.lengths is None else graph.lengths
    whole, budget, file = in_memory(*graph.csr, lengths), params.budget, graph.file
    if budget is None or file is None or budget >= whole.heads.nbytes + lengths.nbytes:
        return paths.search([whole] * CORES, _shortest(graph, lengths, None), source, progress)
    # Only small rounds come back to the same lines, and the first thread runs those alone.
    arcs = [shelved(whole, file, share) for share in [budget] + [0] * (CORES - 1)]
    try:
        return paths.search(arcs, _shortest(graph, lengths, file), source, progress)
    except EOFError:
        raise BadInput("the cache was cut short, or its disk failed, while the job ran") from None


def _shortest(graph: NamedGraph, lengths: Lengths, file: ArcFile | None) -> float:
    """Find the shortest length, and refuse any that the search cannot take.

    Given their file, it leaves the mapped lengths untouched, so that they take no memory.
    """

    def least_from(at: int) -> float:
        piece = lengths[at : at + CHECK_ARCS]
        if file is not None:
            piece = np.empty_like(piece)
            offset = file.lengths_at + at * piece.itemsize
            if os.preadv(file.descriptor, [piece.data], offset) < piece.nbytes:
                raise EOFError
        if not ((least := float(piece.min())) >= 0 and piece.max() < np.inf):
            raise _bad_length(graph, lengths, at + int(((piece >= 0) & (piece < np.inf)).argmin()))
        return least

    firsts = range(0, len(lengths), CHECK_ARCS)
    shares = [firsts[core::CORES] for core in range(min(CORES, len(firsts)))]
    return min(in_parallel(lambda share: min(map(least_from, share)), shares)) if shares else 1.0


def _bad_length(graph: NamedGraph, lengths: Lengths, arc: int) -> BadInput:
    ends = int(graph.csr.offsets.searchsorted(arc, "right")) - 1, int(graph.csr.neighbours[arc])
    tail, head = (graph.ids[end].as_py()[:80] for end in ends)
    return BadInput(
        f"the edge from {tail!r} to {head!r} has length {lengths[arc]:g}; "
        "lengths must be finite and not negative, unless you count hops"
    )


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
