"""`nearflow broker`: Apache Kafka without Docker."""

import signal
from contextlib import closing, suppress
from pathlib import Path

import click


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=9092,
    show_default=True,
    metavar="PORT",
    help="Port to listen on; 0 picks a free one.",
)
@click.option(
    "--data",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Keep the topics here. Without it they are gone when the broker stops.",
)
def broker(port: int, data: Path | None) -> None:
    """Run one Apache Kafka node on 127.0.0.1.

    Needs Java 17 or later, and Maven the first time, to fetch Kafka. Prints its address once it
    is ready, and runs until Ctrl-C or SIGTERM.

    \b
    Examples:
      nearflow broker
      nearflow broker --port 19092 --data kafka-data
    """
    from nearflow.cli.console import progress
    from nearflow.services.kafka.broker import Broker

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), closing(Broker(port, data)) as node:
        with progress("Starting Apache Kafka (the first run fetches it)"):
            node.start()
        click.echo(f"Kafka on {node.address}")
        node.watch()
