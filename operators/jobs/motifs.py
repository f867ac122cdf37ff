"""The motifs job: how often each small connected pattern occurs."""

from typing import Any

import numpy as np
import pyarrow as pa

from nearflow.algorithms.motifs.counting import count_subgraphs
from nearflow.algorithms.motifs.patterns import PATTERNS, WEDGE, induced_counts
from nearflow.graph.static.csr import Csr, NamedGraph
from nearflow.operators.jobs.output import JobOutput, Progress
from nearflow.schemas.arrays import Ints
from nearflow.schemas.jobs import Motifs


def run(params: Motifs, graph: NamedGraph, progress: Progress) -> JobOutput:
    subgraphs = count_subgraphs(graph.csr, params.size, progress)
    induced = induced_counts(subgraphs)
    result: dict[str, dict[str, Any]] = {
        key: {"name": name, "induced": induced[name], "subgraphs": subgraphs[name]}
        for key, name, nodes, _ in PATTERNS
        if nodes <= params.size
    }
    if graph.users is not None:
        degrees = np.diff(graph.csr.offsets)
        users, items = degrees[: graph.users], degrees[graph.users :]
        result[WEDGE]["centres"] = {"user": _wedges(users), "item": _wedges(items)}
    return JobOutput(result, lambda: _table(result))


def warm_up() -> None:
    """Compile every kernel, or load it from the cache."""
    edge = Csr(np.array([0, 1, 2], np.int64), np.array([1, 0], np.uint32))
    induced_counts(count_subgraphs(edge, 5, lambda done: None))


def _wedges(degrees: Ints) -> int:
    """Count the wedges around these nodes. With under 2^31 edges, 64 bits hold the sum."""
    return int((degrees * (degrees - 1) // 2).sum())


def _table(result: dict[str, dict[str, Any]]) -> pa.Table:
    """Where the counts outgrow Arrow's integers, they are written as digits."""
    rows = result.values()
    spell = int if all(row["subgraphs"] < 2**63 for row in rows) else str
    counts = {field: [spell(row[field]) for row in rows] for field in ("induced", "subgraphs")}
    return pa.table({"pattern": list(result), "name": [row["name"] for row in rows], **counts})
