"""`nearflow replay`: send files of edges to a server or to Kafka."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING

import click
import msgspec

from nearflow.cli.destination import destination
from nearflow.cli.flags.access import token_option
from nearflow.cli.flags.engine import json_option, url_option
from nearflow.cli.flags.kafka import kafka_options
from nearflow.cli.flags.reading import input_options, sort_option
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.kafka import KafkaSettings
from nearflow.schemas.reading import ReadOptions

if TYPE_CHECKING:
    from nearflow.schemas.batch import EdgeBatch

QUERY_SECONDS = 5.0


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="FILE...")
@url_option
@token_option
@click.option(
    "--speed",
    type=float,
    metavar="FACTOR",
    help="Follow the edges' times, this many times faster. By default, send at full speed.",
)
@click.option(
    "--resume",
    is_flag=True,
    help="Send only the rows that no earlier replay has sent, as of a file that has grown.",
)
@click.option(
    "--ask",
    type=float,
    metavar="RATE",
    help="Meanwhile, ask --url up to this many queries a second about the items just sent.",
)
@sort_option
@json_option
@input_options
@kafka_options
def replay(
    paths: tuple[str, ...],
    url: str,
    token: str | None,
    speed: float | None,
    resume: bool,
    ask: float | None,
    sort: bool | None,
    kafka: KafkaSettings | None,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Send files of edges to a server or to Kafka.

    Checks every file before it sends a row, and returns once all can be queried (with --kafka,
    once the brokers have them). If it is interrupted, run it again: no row counts twice.

    \b
    Examples:
      nearflow replay edits.csv
      nearflow replay monday.jsonl.gz tuesday.jsonl.gz --speed 3600
      nearflow replay edits.csv --speed 3600 --ask 10
      nearflow replay nightly-export.csv --resume
      nearflow replay edits.csv --kafka 127.0.0.1:9092
      nearflow replay log.tsv --user-column editor --item-column page
    """
    for flag, value in (("--speed", speed), ("--ask", ask)):
        if value is not None and not 0 < value < math.inf:
            raise click.BadParameter(f"{value:g} is not a number above 0", param_hint=flag)

    from nearflow.services.resources import reuse_memory

    reuse_memory()  # before any library starts a thread

    from nearflow.cli.console import note, progress
    from nearflow.loadgen.replay import replay
    from nearflow.loading import EdgeFile, EdgeLog
    from nearflow.resuming import all_rows, new_rows, warn_of_repeats

    started = time.monotonic()
    log = EdgeLog([EdgeFile(path, reading, note) for path in paths], progress)
    if resume and log.has_stream():
        raise click.UsageError("--resume needs regular files: a pipe cannot be recognised again.")
    with destination(url, token, kafka, url_is_asked=bool(ask)) as (target, goes_by_time):
        batches = log.prepare(lambda: goes_by_time, sort, note, is_paced=speed is not None)
        if resume:
            replays = new_rows(log, target, note, warn=note)
        else:
            replays = [all_rows(log, batches)]
            warn_of_repeats(replays[0], target, note)
        send = partial(replay, destination=target, speed=speed, resume=resume, note=note)
        with closing(batches), _asking(url, token, ask) as tap, _saying_how_far():
            for each in replays:
                receipt = send(each.batches, id=each.id, rows=each.rows, spans=each.spans, tap=tap)
    if as_json:
        click.echo(msgspec.json.encode(receipt))
    else:
        click.echo(f"Sent {receipt.accepted:,} rows in {time.monotonic() - started:.1f} s.")


@contextmanager
def _asking(
    url: str, token: str | None, rate: float | None
) -> Iterator[Callable[[Iterable["EdgeBatch"]], Iterable["EdgeBatch"]]]:
    if rate is None:
        yield iter
        return
    from nearflow.cli.console import note
    from nearflow.client import Client
    from nearflow.loadgen.questions import QueryLoad

    with (
        Client(url, token=token, timeout=QUERY_SECONDS) as client,
        closing(QueryLoad(client, rate, note)) as questions,
    ):
        yield questions.about
    note(f"{questions.answered:,} queries were answered, and {questions.unanswered:,} were not.")


@contextmanager
def _saying_how_far() -> Iterator[None]:
    """Click would drop the note that `Destination.counting` puts on a Ctrl-C."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        notes = getattr(interrupt, "__notes__", ())
        raise NearflowError("".join(["interrupted", *(f" ({note})" for note in notes)])) from None
