"""From scores to named results: best first, ties by id."""

import heapq
import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.algorithms.walk import Scores
from nearflow.graph.kernel import brief_kernel, inlined
from nearflow.graph.names import Names, NameTable
from nearflow.schemas.answers import Result
from nearflow.schemas.arrays import Floats, Nodes

BITS = 32  # Scores that agree in this many leading bits differ by rounding alone, and tie.


def rank(scores: Scores, names: Names, k: int) -> list[Result]:
    return [Result(name, -negated) for negated, name, _ in _best(scores, names, k)]


def ranked_nodes(scores: Scores, names: Names, k: int) -> Nodes:
    """Return the nodes of the results that `rank` gives, in their order."""
    return np.array([node for _, _, node in _best(scores, names, k)], np.uint32)


@inlined
def rounded(score: float) -> float:
    """For kernels: a score as `rank` gives it."""
    mantissa, exponent = math.frexp(score)
    return math.ldexp(np.rint(mantissa * 2.0**BITS), exponent - BITS)


@inlined
def precedes(names: NameTable, node: int, other: int) -> bool:
    """For kernels: whether a node wins a tie. UTF-8 bytes sort as their strings do."""
    start, other_start = names.start[node], names.start[other]
    for at in range(min(names.size[node], names.size[other])):
        if names.text[start + at] != names.text[other_start + at]:
            return bool(names.text[start + at] < names.text[other_start + at])
    return bool(names.size[node] < names.size[other])


def _best(scores: Scores, names: Names, k: int) -> list[tuple[float, str, int]]:
    """Return (-score, id, node) for each of the best k."""
    nodes, values = _not_below_kth(*scores, k)
    if len(nodes) > 8 * k:  # A bot's million pages can tie: make no Python string of each.
        table = pa.table({"score": values, "id": names.of(nodes)})
        best = pc.select_k_unstable(table, k, [("score", "descending"), ("id", "ascending")])
        values, nodes = values[best.to_numpy()], nodes[best.to_numpy()]
    return sorted(zip((-values).tolist(), names.strings(nodes), nodes.tolist(), strict=True))[:k]


@brief_kernel
def _not_below_kth(nodes: Nodes, scores: Floats, k: int) -> Scores:
    """Return the best k and all that tie with the last, with rounded scores."""
    best = [-np.inf] * k
    for score in scores:
        if score > best[0]:
            heapq.heapreplace(best, score)
    bar, near, count = rounded(best[0]), best[0] - abs(best[0]) / 2 ** (BITS - 2), 0
    kept, values = np.empty(len(nodes), np.uint32), np.empty(len(nodes))
    for place, score in enumerate(scores):
        if score >= near and rounded(score) >= bar:
            kept[count], values[count], count = nodes[place], rounded(score), count + 1
    return Scores(kept[:count], values[:count])
