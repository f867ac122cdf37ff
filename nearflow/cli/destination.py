"""Where edges are sent: to a server, or to Kafka."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from nearflow.schemas.kafka import KafkaSettings

if TYPE_CHECKING:
    from nearflow.loadgen.destinations import Destination


@contextmanager
def destination(
    url: str, token: str | None, kafka: KafkaSettings | None
) -> Iterator[tuple["Destination", bool | None]]:
    """Connect, which finds a wrong address before the long first pass. A flag beats a variable.

    Also tell whether the target has a window or half-life, which only a server can be asked.
    """
    from nearflow.client import Client
    from nearflow.loadgen.destinations import KafkaDestination, ServerDestination
    from nearflow.loading import goes_by_time

    if typed("url") and typed("kafka"):
        raise click.UsageError("--url cannot be used with --kafka.")
    if kafka is None or typed("url"):
        with Client(url, token=token) as client:
            yield ServerDestination(client), goes_by_time(client.stats())
    else:
        from nearflow.services.kafka.sender import EdgeSender

        with closing(EdgeSender(kafka)) as sender:
            yield KafkaDestination(sender), None


def typed(flag: str) -> bool:
    return click.get_current_context().get_parameter_source(flag) is ParameterSource.COMMANDLINE
