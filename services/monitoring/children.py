"""What this process's children use: jobs and METIS, which the `process_*` metrics leave out."""

import os
from collections.abc import Iterator
from contextlib import suppress

import psutil
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector


class Children(Collector):
    def __init__(self) -> None:
        self._seconds = 0.0

    def collect(self) -> Iterator[Metric]:
        """A child that ends in mid-count is missed for once, and never counted twice."""
        ended = os.times()
        seconds, memory = ended.children_user + ended.children_system, 0
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error), child.oneshot():
                seconds += sum(child.cpu_times()[:4])  # with its own children that have ended
                memory += child.memory_info().rss
        self._seconds = max(self._seconds, seconds)
        yield CounterMetricFamily(
            "nearflow_children_cpu_seconds", "Processor time of jobs and METIS.", self._seconds
        )
        yield GaugeMetricFamily(
            "nearflow_children_resident_memory_bytes", "Memory of jobs and METIS.", memory
        )
