"""Where edges are sent: to a server, or to Kafka."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

import click

from nearflow.cli.flags.groups import typed
from nearflow.schemas.kafka import KafkaSettings

if TYPE_CHECKING:
    from nearflow.sending import Destination


@contextmanager
def destination(
    url: str, token: str | None, kafka: KafkaSettings | None, url_is_asked: bool = False
) -> Iterator[tuple["Destination", bool | None]]:
    """Connect at once, so that a wrong address is found before a long file is checked.

    Also yield whether the graph has a window or a half-life, which only a server can tell.
    With `url_is_asked`, the URL has another use, and may be typed beside --kafka.
    """
    from nearflow.loadgen.destinations import KafkaDestination, ServerDestination
    from nearflow.loading import goes_by_time
    from nearflow.session import Session

    if typed("url") and typed("kafka") and not url_is_asked:
        raise click.UsageError("--url cannot be used with --kafka.")
    if kafka is None or (typed("url") and not typed("kafka")):
        with closing(Session(url, token)) as session:
            server = ServerDestination(session)
            yield server, goes_by_time(server.stats())
    else:
        from nearflow.services.kafka.replays import ReplayHistory
        from nearflow.services.kafka.sender import EdgeSender

        with closing(EdgeSender(kafka)) as sender:
            yield KafkaDestination(sender, ReplayHistory(kafka, sender.layout.log_id)), None
