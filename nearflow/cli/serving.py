"""The life of a serving process, from binding its port to the signal that ends it."""

import logging
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from nearflow.cli.console import prepare_kernels
from nearflow.schemas.access import Access
from nearflow.schemas.errors import Unavailable
from nearflow.schemas.inputs import SourceTopic
from nearflow.schemas.jobs import JobSettings
from nearflow.schemas.kafka import ROLES, KafkaSettings, RoleName
from nearflow.schemas.settings import MIN_PRECISION, SNAPSHOT_SECONDS, Settings
from nearflow.services.http.connections import raise_descriptor_limit
from nearflow.services.http.server import address, listen, serve_http
from nearflow.services.monitoring import metrics
from nearflow.services.monitoring.readiness import Readiness
from nearflow.services.runtime import Runtime

log = logging.getLogger(__name__)


class ServePlan(NamedTuple):
    """The settings and roles of one serving process."""

    settings: Settings
    data: Path | None = None
    snapshot_seconds: float = SNAPSHOT_SECONDS
    kafka: KafkaSettings | None = None
    roles: tuple[RoleName, ...] = ROLES
    jobs: JobSettings = JobSettings()
    min_precision: float = MIN_PRECISION
    source: SourceTopic | None = None
    changes_settings: bool = False
    drain_seconds: float = 0.0
    """For how long it goes on answering after SIGTERM, while it says that it is not ready."""


class Service(NamedTuple):
    runtime: Runtime
    url: str
    sleep: Callable[[float], None]
    """Sleeps, and raises KeyboardInterrupt if SIGINT or SIGTERM has come."""


@contextmanager
def serving(
    plan: ServePlan,
    host: str,
    port: int,
    access: Access,
    prepare: Callable[[], None] = prepare_kernels,
) -> Iterator[Service]:
    """Serve a new runtime over HTTP in the background, until SIGINT or SIGTERM.

    The server outlives the block: when the block ends, this waits for one of the two signals.
    """
    access.check(host)
    raise_descriptor_limit()
    failures: list[Exception] = []
    # The port comes first, so that a taken one fails before the slow imports and the compiler.
    with _listen(plan, host, port) as listener, _on_termination(signal.default_int_handler):
        prepare()
        with (
            closing(_start(plan, failures.append)) as runtime,
            serve_http(runtime, listener, access, plan.min_precision) as readiness,
            suppress(KeyboardInterrupt),
            _deferred_termination(readiness, plan.drain_seconds) as sleep,
        ):
            yield Service(runtime, address(listener), sleep)
            while not failures:
                sleep(0.2)
            raise failures[0]


def _listen(plan: ServePlan, host: str, port: int) -> socket.socket:
    try:
        return listen(host, port)
    except Unavailable:
        if "scoreacct" in plan.roles:
            raise
    # Another worker must be able to start beside the first with no setting changed.
    log.info("Port %d is taken. This process answers no queries, so it takes a free one.", port)
    return listen(host, 0)


def _start(plan: ServePlan, fail: Callable[[Exception], None]) -> Runtime:
    settings, data, snapshot_seconds, kafka, roles, jobs, _, source, changes, _ = plan
    for role in roles:
        metrics.declare(role)
    if kafka:
        from nearflow.services.kafka.cluster import Cluster
        from nearflow.services.kafka.process import ProcessPlan

        part = ProcessPlan(kafka, settings, roles, data, snapshot_seconds, jobs, source, changes)
        return Cluster(part, fail)
    from nearflow.services.embedded.runtime import Embedded

    return Embedded(settings, data, snapshot_seconds=snapshot_seconds, jobs=jobs)


@contextmanager
def _deferred_termination(
    readiness: Readiness, drain_seconds: float
) -> Iterator[Callable[[float], None]]:
    """Act on a first signal only between two steps: raised anywhere, it could leave a lock held."""
    signals: list[int] = []

    def note_signal(number: int, _: object) -> None:
        signals.append(number)
        if len(signals) > 1:
            raise KeyboardInterrupt

    def sleep(seconds: float) -> None:
        time.sleep(seconds)
        if signals == [signal.SIGTERM] and drain_seconds:
            log.info("stopping in %g s, and not ready until then", drain_seconds)
            readiness.is_draining = True
            time.sleep(drain_seconds)
        if signals:
            raise KeyboardInterrupt

    with _on_termination(note_signal):
        yield sleep


@contextmanager
def _on_termination(handler: Callable[[int, Any], object]) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
