"""The metrics that are read off a runtime at each scrape, and the same picture for the page."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from statistics import fmean, median
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from nearflow.algorithms.partitioning.sampling import partitioning
from nearflow.schemas.control import CommandStatus
from nearflow.schemas.dataflow import Flow
from nearflow.schemas.errors import Unavailable
from nearflow.schemas.query import SIDES
from nearflow.services.monitoring import metrics
from nearflow.services.monitoring.precision import PrecisionGauge
from nearflow.services.monitoring.readiness import Readiness
from nearflow.services.runtime import Hindrance, Runtime


class Gauges(Collector):
    def __init__(self, runtime: Runtime, readiness: Readiness, precision: PrecisionGauge) -> None:
        self._runtime, self._readiness, self._precision = runtime, readiness, precision

    def exposition(self) -> bytes:
        return generate_latest(metrics.REGISTRY) + generate_latest(self)

    def flow(self) -> Flow:
        runtime = self._runtime
        return Flow(
            time=time.time(),
            kafka=runtime.on_kafka,
            stats=runtime.stats(),
            partitioning=runtime.inspect(partitioning),
            edges=metrics.total(metrics.EDGES_APPLIED, stage="scoreacct"),
            rejected=metrics.total(metrics.EDGES_REJECTED),
            queries=metrics.total(metrics.QUERY_SECONDS),
            core_updates=(
                metrics.total(metrics.CORE_SECONDS) if "subgraph" in runtime.role_names else None
            ),
            precision=list(self._precision.curve),
            precision_threshold=self._precision.threshold,
            restart=runtime.settings.restart,
            discount=runtime.settings.discount,
            tags=runtime.inspect(lambda view: {s: view.graph.tags[s].commonest() for s in SIDES}),
        )

    def collect(self) -> Iterator[Metric]:
        trouble = self._readiness.trouble()
        causes = {cause: bool(trouble and trouble.cause == cause) for cause in get_args(Hindrance)}
        yield _gauge("ready", "1 while this process can serve.", not trouble)
        yield _gauges("unready", "1 for the reason why it cannot.", "cause", causes)
        meaning = "The share of the memory budget that is used. At 1, writes are refused."
        yield _gauge("memory_used_ratio", meaning, self._runtime.memory_used())
        with suppress(Unavailable):  # This process does not have the role.
            states = Counter(outcome.status for outcome in self._runtime.jobs.outcomes())
            counts = {state: states[state] for state in get_args(CommandStatus)}
            yield _gauges("jobs", "The jobs that are remembered.", "state", counts)
        with suppress(Unavailable):
            yield from _graph(self.flow())


def _graph(flow: Flow) -> Iterator[Metric]:
    stats, sizes = flow.stats, flow.partitioning.sizes or [0]
    nodes = {"user": stats.users, "item": stats.items}
    members = {"min": min(sizes), "median": median(sizes), "max": max(sizes)}
    imbalance = max(sizes) / fmean(sizes) if any(sizes) else 1
    yield _gauges("graph_nodes", "Nodes that have an edge.", "side", nodes)
    yield _gauge("graph_edges", "Distinct pairs.", stats.edges)
    yield _gauge("graph_pair_bytes", "The graph's memory for each pair.", stats.bytes_per_pair or 0)
    yield _gauge("graph_weight", "The sum of all weights.", stats.weight)
    yield _gauge("position", "The position that queries see.", stats.position)
    yield _gauge("epoch", "Rises with each recompute.", stats.epoch)
    yield _gauge("partitions", "Partitions in this epoch.", stats.partitions)
    yield _gauges("partition_members", "The sizes of the partitions.", "statistic", members)
    yield _gauge("partition_imbalance_ratio", "The largest partition over the mean.", imbalance)
    yield _gauge("cut_ratio", "Two-step paths that leave their partition.", flow.partitioning.cut)
    meaning = "Rows that were too old to count when they came."
    yield CounterMetricFamily("nearflow_edges_dropped", meaning, stats.dropped or 0)
    yield _gauge("edges_ahead", "The last rows, if their times are in doubt.", stats.ahead or 0)
    threshold = flow.precision_threshold
    yield _gauge("precision_threshold_ratio", "Precision that triggers a recompute.", threshold)
    if flow.precision:
        share = flow.precision[-1].share
        yield _gauge("precision_ratio", "The share of the true top 10 that fast finds.", share)


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"nearflow_{name}", meaning, value)


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"nearflow_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
