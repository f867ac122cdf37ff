"""`nearflow replay`: send files of edges to a server or to Kafka."""

import math
import time
from contextlib import closing

import click
import msgspec

from nearflow.cli.destination import destination
from nearflow.cli.flags.access import token_option
from nearflow.cli.flags.engine import json_option, url_option
from nearflow.cli.flags.kafka import kafka_options
from nearflow.cli.flags.reading import input_options, sort_option
from nearflow.schemas.kafka import KafkaSettings
from nearflow.schemas.reading import ReadOptions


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
    "--resume", is_flag=True, help="Count nothing twice even if this replay had finished."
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
      nearflow replay edits.csv --kafka 127.0.0.1:9092
      nearflow replay log.tsv --user-column editor --item-column page
    """
    if speed is not None and not 0 < speed < math.inf:
        raise click.BadParameter(f"{speed:g} is not a number above 0", param_hint="--speed")

    from nearflow.cli.console import note, progress
    from nearflow.loadgen.replay import replay, replay_id
    from nearflow.loading import EdgeFile, EdgeLog

    started = time.monotonic()
    log = EdgeLog([EdgeFile(path, reading, note) for path in paths], progress)
    if resume and log.has_stream():
        raise click.UsageError("--resume needs regular files: a pipe cannot be recognised again.")
    with destination(url, token, kafka) as (target, goes_by_time):
        batches = log.prepare(lambda: goes_by_time, sort, note, is_paced=speed is not None)
        with closing(batches):
            id, rows = replay_id(log.files, log.is_sorted), log.chronology.rows
            receipt = replay(batches, target, id, rows=rows, speed=speed, resume=resume, note=note)
    if as_json:
        click.echo(msgspec.json.encode(receipt))
    else:
        click.echo(f"Sent {receipt.accepted:,} rows in {time.monotonic() - started:.1f} s.")
