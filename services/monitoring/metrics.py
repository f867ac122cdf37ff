"""Every metric that is counted as things happen. Those read at a scrape are in `gauges.py`.

No label ever holds a user's text. A role declares the label values that it reports when it
starts, so that a rate exists before the first event does.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from nearflow.schemas.answers import Answer
from nearflow.schemas.control import Cause
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.query import MODES, Query
from nearflow.services.monitoring.children import Children

disable_created_metrics()  # type: ignore[no-untyped-call]

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)
REGISTRY.register(Children())

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)


def _counter(name: str, meaning: str, *labels: str) -> Counter:
    return Counter(f"nearflow_{name}", meaning, labels, registry=REGISTRY)


def _gauge(name: str, meaning: str, *labels: str) -> Gauge:
    return Gauge(f"nearflow_{name}", meaning, labels, registry=REGISTRY)


def _histogram(name: str, meaning: str, *labels: str) -> Histogram:
    return Histogram(f"nearflow_{name}", meaning, labels, registry=REGISTRY, buckets=_BUCKETS)


# role: source, split, subgraph, scoreacct, jobs
ROLE = _gauge("role_info", "1 for each role that this process runs.", "role")

# route: as the OpenAPI document has it, or other
REQUESTS = _counter("http_requests_total", "Requests that ended.", "method", "route", "status")
CONNECTIONS = _gauge("http_connections", "Connections that are open.")
# reason: deadline, room
CONNECTIONS_DROPPED = _counter(
    "http_connections_dropped_total", "Connections of idle or slow callers.", "reason"
)

EDGES_RECEIVED = _counter("edges_received_total", "Rows that passed Source.")
EDGES_REJECTED = _counter(
    "edges_rejected_total", "Bad rows, each of which refused its request or message."
)

MESSAGES_LOST = _counter(
    "source_messages_lost_total", "Messages that the source topic deleted before they were read."
)

# stage: split, scoreacct (every replica applies every row)
EDGES_APPLIED = _counter("edges_applied_total", "Rows applied to a graph.", "stage")

# stage: source, split, subgraph, scoreacct
LAG = _gauge("lag_messages", "Messages or writes that are waiting for a stage.", "stage")
WRITE_TO_VISIBLE = _histogram(
    "write_to_visible_seconds", "From a write's arrival until a stage is done with it.", "stage"
)

# mode: exact, fast. code: an error document's.
QUERY_SECONDS = _histogram("query_duration_seconds", "Time to answer a query.", "mode")
QUERY_ERRORS = _counter("query_errors_total", "Queries that got an error.", "mode", "code")
PARTIAL_ANSWERS = _counter("partial_answers_total", "Fast answers that lacked a partition.")

# queue: exact, fast, batch, search, stats, flow; among the refused also watch
QUEUE_DEPTH = _gauge("query_queue_depth", "Reads that are waiting or being answered.", "queue")
QUERIES_REFUSED = _counter("queries_refused_total", "Reads that found their queue full.", "queue")
QUERIES_DROPPED = _counter("queries_dropped_total", "Reads whose caller hung up first.")

# method: fsu, bb_lin
CORE_SECONDS = _histogram("core_update_duration_seconds", "Time to update one core.", "method")

# cause: request, edges, time, size, precision. outcome: done, failed.
RECOMPUTES = _counter("recomputes_total", "Recomputes that ended.", "cause", "outcome")
# phase: copy, project, metis, switch
RECOMPUTE_SECONDS = _histogram("recompute_phase_duration_seconds", "Time in a phase.", "phase")

# outcome: done, failed
SNAPSHOTS = _counter("snapshots_total", "Snapshots that ended.", "outcome")
SNAPSHOT_AGE = _gauge("snapshot_age_seconds", "How long the newest snapshot has been out of date.")

HELD_PARTITIONS = _gauge("subgraph_partitions", "Partitions that this process holds.")
CORE_BYTES = _gauge("core_bytes", "Memory in this process's core matrices.")


def declare(role: str) -> None:
    ROLE.labels(role).set(1)
    for status in (200, 400, 401, 500, 503, 507):
        REQUESTS.labels("POST", "/v1/edges", status)
    for reason in ("deadline", "room"):
        CONNECTIONS_DROPPED.labels(reason)
    if role != "jobs":
        LAG.labels(role)
        WRITE_TO_VISIBLE.labels(role)
    if role == "split":
        EDGES_APPLIED.labels(role)
        for cause, outcome in product(get_args(Cause), ("done", "failed")):
            RECOMPUTES.labels(cause, outcome)
            SNAPSHOTS.labels(outcome)
        for phase in ("copy", "project", "metis", "switch"):
            RECOMPUTE_SECONDS.labels(phase)
    elif role == "subgraph":
        for method in ("fsu", "bb_lin"):
            CORE_SECONDS.labels(method)
    elif role == "scoreacct":
        EDGES_APPLIED.labels(role)
        for mode, code in product(MODES, ("unknown_seed", "unavailable", "failed")):
            QUERY_SECONDS.labels(mode)
            QUERY_ERRORS.labels(mode, code)
        for queue in (*MODES, "batch", "search", "stats", "flow"):
            QUEUE_DEPTH.labels(queue)
            QUERIES_REFUSED.labels(queue)
        QUERIES_REFUSED.labels("watch")


def passed(stage: str, written: float) -> None:
    """Note that a stage is done with a write that arrived at the Unix time `written`."""
    WRITE_TO_VISIBLE.labels(stage).observe(max(time.time() - written, 0))


@contextmanager
def answering(queries: Sequence[Query]) -> Iterator[list[Answer | NearflowError]]:
    """Time users' queries, and count the outcomes that the block puts in the list.

    If it raises, they have all failed. Those that are cancelled count for nothing.
    """
    began, outcomes = time.perf_counter(), list[Answer | NearflowError]()
    try:
        yield outcomes
    except Exception as error:
        outcomes = [error if isinstance(error, NearflowError) else NearflowError()] * len(queries)
        raise
    finally:
        for query, outcome in zip(queries, outcomes, strict=False):
            QUERY_SECONDS.labels(query.mode).observe(time.perf_counter() - began)
            if isinstance(outcome, NearflowError):
                QUERY_ERRORS.labels(query.mode, outcome.code).inc()
            elif outcome.partial:
                PARTIAL_ANSWERS.inc()


def total(metric: Counter | Histogram, **labels: str) -> int:
    """Return how many events a metric has counted, among those with these labels."""
    samples = (sample for family in metric.collect() for sample in family.samples)
    counts = (sample for sample in samples if sample.name.endswith(("_total", "_count")))
    return int(sum(count.value for count in counts if labels.items() <= count.labels.items()))
