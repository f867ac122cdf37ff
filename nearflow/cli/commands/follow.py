"""`nearflow follow`: send Wikimedia's edits to a server or to Kafka as they happen."""

import signal
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nearflow.cli.destination import destination
from nearflow.cli.flags.access import token_option
from nearflow.cli.flags.engine import url_option
from nearflow.cli.flags.groups import setting, typed
from nearflow.cli.flags.kafka import kafka_options
from nearflow.cli.flags.reading import filter_options
from nearflow.schemas.kafka import KafkaSettings
from nearflow.schemas.reading import ReadOptions

if TYPE_CHECKING:
    from nearflow.loadgen.follow.follower import FollowCounts

RECENT_CHANGES = "https://stream.wikimedia.org/v2/stream/recentchange"


@click.command()
@filter_options
@setting("--stream-url", default=RECENT_CHANGES, metavar="URL", help="The stream of edits.")
@setting("--contact", metavar="TEXT", help="Your e-mail address or page, for the User-Agent.")
@click.option(
    "--state",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Where to keep the place in the stream; by default under ~/.local/state/nearflow.",
)
@url_option
@token_option
@kafka_options
def follow(
    stream_url: str,
    contact: str | None,
    state: Path | None,
    url: str,
    token: str | None,
    kafka: KafkaSettings | None,
    **flags: Any,
) -> None:
    """Send Wikimedia's edits to a server or to Kafka as they happen.

    Runs until Ctrl-C. Run again, it goes on where it stopped, and no edit counts twice.

    \b
    Examples:
      nearflow follow --wiki enwiki --namespace 0 --no-bots
      nearflow follow --wiki dewiki --wiki frwiki --kafka 127.0.0.1:9092
    """
    from rich.live import Live

    from nearflow.cli.console import note, stderr
    from nearflow.loadgen.follow.follower import Follower
    from nearflow.loadgen.follow.state import StateFile, default_path
    from nearflow.loadgen.follow.stream import EventStream

    filters, stream = ReadOptions(**flags), EventStream(stream_url, contact, note)
    target = url if kafka is None or typed("url") else f"{kafka.servers}/{kafka.prefix}"
    path = state or default_path(stream_url, filters, target.rstrip("/"))
    with closing(StateFile(path)) as file, destination(url, token, kafka) as (sink, _):
        follower = Follower(file, filters, note)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt), Live(console=stderr, transient=True) as live:
            note(f"Following {stream_url}, with the place kept in {path}.")
            if not contact:
                note("Wikimedia asks for a way to reach you: give one with --contact.", "yellow")
            follower.run(stream, sink, lambda tally: live.update(_summary(tally)))
    click.echo(_summary(follower.tally))


def _summary(tally: "FollowCounts") -> str:
    moves = f" and {tally.moved:,} page moves" if tally.moved else ""
    return (
        f"Sent {tally.sent:,} edits{moves}. Skipped {tally.repeated:,} repeated, "
        f"{tally.hidden:,} with a hidden editor and {tally.malformed:,} malformed."
    ) + "".join(f" Skipped {count:,} {phrase}." for phrase, count in tally.unknown.items())
