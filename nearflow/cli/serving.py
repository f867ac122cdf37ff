"""The life of a serving process, from binding its port to the signal that ends it."""

import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from nearflow.cli.console import note, prepare_kernels
from nearflow.schemas.access import Access
from nearflow.schemas.errors import Unavailable
from nearflow.schemas.inputs import SourceTopic
from nearflow.schemas.jobs import JobSettings
from nearflow.schemas.kafka import ROLES, KafkaSettings, RoleName
from nearflow.schemas.settings import MIN_PRECISION, SNAPSHOT_SECONDS, Settings
from nearflow.services.http.server import address, listen, serve_http
from nearflow.services.monitoring import metrics
from nearflow.services.runtime import Runtime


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
    failures: list[Exception] = []
    # The port comes first, so that a taken one fails before the slow imports and the compiler.
    with _listen(plan, host, port) as listener, _on_termination(signal.default_int_handler):
        prepare()
        with (
            closing(_start(plan, failures.append)) as runtime,
            serve_http(runtime, listener, access, plan.min_precision),
            suppress(KeyboardInterrupt),
            _deferred_termination() as sleep,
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
    note(f"Port {port} is taken. This process answers no queries, so it takes a free one.")
    return listen(host, 0)


def _start(plan: ServePlan, fail: Callable[[Exception], None]) -> Runtime:
    settings, data, snapshot_seconds, kafka, roles, jobs, _, source, changes = plan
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
def _deferred_termination() -> Iterator[Callable[[float], None]]:
    """Act on a first signal only between two steps: raised anywhere, it could leave a lock held."""
    signals: list[int] = []

    def note_signal(number: int, _: object) -> None:
        signals.append(number)
        if len(signals) > 1:
            raise KeyboardInterrupt

    def sleep(seconds: float) -> None:
        time.sleep(seconds)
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
