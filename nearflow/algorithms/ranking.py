"""From scores to named results: best first, ties by id."""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.algorithms.walk import Scores
from nearflow.graph.kernel import inlined
from nearflow.graph.names import Names, NameTable
from nearflow.schemas.answers import Result
from nearflow.schemas.arrays import Nodes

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
    mantissa, exponent = np.frexp(scores.values)
    nodes, values = scores.nodes, np.ldexp(np.round(mantissa * 2.0**BITS), exponent - BITS)
    if len(nodes) > k:
        kept = values >= np.partition(values, -k)[-k]
        nodes, values = nodes[kept], values[kept]
    ids = names.of(nodes)
    if len(nodes) > 8 * k:  # A bot's million pages can tie: make no Python string of each.
        table = pa.table({"score": values, "id": ids})
        best = pc.select_k_unstable(table, k, [("score", "descending"), ("id", "ascending")])
        ids, values, nodes = ids.take(best), values[best.to_numpy()], nodes[best.to_numpy()]
    return sorted(zip((-values).tolist(), ids.to_pylist(), nodes.tolist(), strict=True))[:k]
