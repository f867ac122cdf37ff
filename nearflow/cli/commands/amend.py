"""`nearflow rename` and `nearflow erase`: change or remove one id."""

from typing import TYPE_CHECKING
from uuid import uuid4

import click
import msgspec

from nearflow.cli.destination import destination
from nearflow.cli.flags.access import token_option
from nearflow.cli.flags.engine import json_option, url_option
from nearflow.cli.flags.groups import together
from nearflow.cli.flags.kafka import kafka_options
from nearflow.cli.flags.node import node_options
from nearflow.schemas.kafka import KafkaSettings
from nearflow.schemas.query import NodeId

if TYPE_CHECKING:
    from nearflow.schemas.records import Erase, Rename

_where = together((url_option, token_option, json_option, kafka_options))


@click.command()
@node_options
@click.option("--to", required=True, metavar="ID", help="The new id.")
@_where
def rename(
    node: NodeId, to: str, url: str, token: str | None, kafka: KafkaSettings | None, as_json: bool
) -> None:
    """Give an item or a user another id. If that exists, the two are merged.

    \b
    Example:
      nearflow rename --user guest-1041 --to ann
    """
    from nearflow.schemas.records import Rename

    done = f"Renamed the {node.side} {node.id!r} to {to!r}."
    _send(Rename(node, to, uuid4().hex), url, token, kafka, None if as_json else done)


@click.command()
@node_options
@_where
def erase(
    node: NodeId, url: str, token: str | None, kafka: KafkaSettings | None, as_json: bool
) -> None:
    """Remove an item or a user from the graph and from the data folder, for good.

    It also deletes what jobs have written. On Kafka, the topics hold the id until `nearflow trim`.

    \b
    Example:
      nearflow erase --user ann
    """
    from nearflow.schemas.records import Erase

    done = f"Erased the {node.side} {node.id!r}."
    _send(Erase(node, uuid4().hex), url, token, kafka, None if as_json else done)


def _send(
    record: "Rename | Erase",
    url: str,
    token: str | None,
    kafka: KafkaSettings | None,
    done: str | None,
) -> None:
    from nearflow.cli.console import note, printable

    with destination(url, token, kafka) as (target, _):
        if doubt := target.doubt_about(record.node):
            note(f"Sending it anyway, though {doubt}", "yellow")
        target.send(record)
        target.flush()
        target.stats()  # This waits until queries see it.
    click.echo(printable(done) if done else msgspec.json.encode(target.receipt))
