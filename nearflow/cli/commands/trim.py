"""`nearflow trim`: delete from Kafka what the snapshots already hold."""

import click
import msgspec

from nearflow.cli.flags.engine import json_option
from nearflow.cli.flags.kafka import kafka_options
from nearflow.schemas.kafka import KafkaSettings


@click.command()
@click.option(
    "--wait",
    type=click.FloatRange(0),
    default=120.0,
    show_default=True,
    metavar="SECONDS",
    help="How long the Splits may take for their snapshots.",
)
@click.option("--without-absent", is_flag=True, help="Go on without Splits that do not answer.")
@json_option
@kafka_options
def trim(wait: float, without_absent: bool, as_json: bool, kafka: KafkaSettings | None) -> None:
    """Have every Split take a snapshot, then delete all earlier messages from nearflow's topics.

    That saves space, and removes erased ids from Kafka. It includes `results` and `rejected`.
    From then on the Splits' --data folders are the only copies of the graph.

    \b
    Example:
      nearflow trim --kafka 127.0.0.1:9092
    """
    if kafka is None:
        raise click.UsageError("Missing option '--kafka'.")

    from nearflow.cli.console import note
    from nearflow.services.kafka import trimming

    deleted = trimming.trim(kafka, wait, without_absent, note)
    if as_json:
        click.echo(msgspec.json.encode({"deleted": deleted}))
    else:
        click.echo("\n".join(f"{topic}: deleted {n:,} messages" for topic, n in deleted.items()))
