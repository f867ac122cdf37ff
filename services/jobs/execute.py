"""Do one job in this process: what a worker does, and `nearflow job` on a file."""

import time
from collections.abc import Callable
from importlib import import_module
from typing import Any, BinaryIO, NamedTuple

from nearflow.formats.results import write_csv
from nearflow.graph.static.csr import NamedGraph
from nearflow.operators.jobs.output import Progress
from nearflow.schemas.jobs import OnGraph, Params, Paths


class Completed(NamedTuple):
    seconds: float
    result: dict[str, Any]


def read_file(params: OnGraph, note: Callable[[str], None]) -> NamedGraph:
    from nearflow.formats.graphs import read_graph

    assert params.graph is not None
    arcs = isinstance(params, Paths)
    return read_graph(params.graph, format=params.graph_format, arcs=arcs, note=note)


def execute(
    job: str,
    params: Params,
    graph: NamedGraph | None,
    out: BinaryIO | None,
    progress: Progress,
    share: tuple[int, int] = (0, 1),
) -> Completed:
    """A generator takes no graph, and writes only the share (part, parts) of its nodes."""
    operator = import_module(f"nearflow.operators.jobs.{job}")
    operator.warm_up()
    began = time.perf_counter()
    if graph is None:
        result = operator.write(params, share, out, progress)
        return Completed(time.perf_counter() - began, result)
    finding = operator.run(params, graph, progress)
    seconds = time.perf_counter() - began
    if out is not None:
        write_csv(finding.table(), out)
    return Completed(seconds, finding.result)
