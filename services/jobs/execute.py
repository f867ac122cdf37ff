"""Do one job in this process: what a worker does, and `nearflow job` on a file."""

import time
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, BinaryIO

from nearflow.formats.output.graphs import write_graph
from nearflow.formats.output.tables import write_table
from nearflow.graph.static.csr import NamedGraph
from nearflow.operators.jobs.drawing import drawing_of
from nearflow.operators.jobs.output import JobOutput, Progress
from nearflow.schemas.control import JobGraph
from nearflow.schemas.jobs import (
    Communities,
    Completed,
    OnGraph,
    Params,
    Paths,
    Top,
    recorded_params,
)
from nearflow.schemas.output import OutputFormat

if TYPE_CHECKING:
    from nearflow.operators.offline import Offline


def read_file(path: str, params: OnGraph, note: Callable[[str], None]) -> NamedGraph:
    from nearflow.formats.graphs.reader import read_graph, read_weighted_graph

    if isinstance(params, Communities) and params.weighted:
        return read_weighted_graph(path, options=params, note=note)
    return read_graph(path, arcs=isinstance(params, Paths), options=params, note=note)


def execute(
    job: str,
    params: Params,
    graph: NamedGraph | None,
    out: BinaryIO | None,
    progress: Progress,
    share: tuple[int, int] = (0, 1),
) -> Completed:
    """A generator takes no graph, and writes only the share (part, parts) of its nodes.

    A caller that took `graph` from the live one adds the position.
    """
    operator = import_module(f"nearflow.operators.jobs.{job}")
    operator.warm_up()
    began = time.perf_counter()
    if graph is None:
        result = operator.write(params, share, out, progress)
        return Completed(time.perf_counter() - began, result, recorded_params(params, None))
    finding = operator.run(params, graph, progress)
    seconds = time.perf_counter() - began
    assert isinstance(params, OnGraph)
    if out is not None:
        _write(finding, graph, out, params.format or "csv")
    recorded = recorded_params(params, graph.projection)
    return Completed(seconds, finding.result, recorded, _described(graph, params))


def execute_top(
    params: Top, engine: "Offline", out: BinaryIO | None, progress: Progress
) -> Completed:
    from nearflow.operators.jobs import top

    top.warm_up()
    params, graph, began = params.resolved(engine.settings), engine.graph, time.perf_counter()
    result = top.write(params, engine, out, progress)
    described = JobGraph(
        source="live" if params.graph is None else "file",
        file=params.graph,
        nodes=sum(map(len, graph.names.values())),
        edges=graph.edge_count(),
    )
    return Completed(time.perf_counter() - began, result, recorded_params(params, None), described)


def _write(finding: JobOutput, graph: NamedGraph, out: BinaryIO, format: OutputFormat) -> None:
    if format == "gexf" or format == "graphml":
        write_graph(drawing_of(graph, (finding.by_node or finding.table)()), out, format)
    else:
        write_table(finding.table(), out, format)


def _described(graph: NamedGraph, params: OnGraph) -> JobGraph:
    return JobGraph(
        source="live" if params.graph is None else "file",
        file=params.graph,
        projection=graph.projection,
        min_overlap=params.min_overlap if graph.projection else None,
        nodes=len(graph.ids),
        edges=len(graph.csr.neighbours) // (1 if graph.directed else 2),
        directed=graph.directed,
    )
