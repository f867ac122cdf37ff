"""`nearflow tag`: set the tags of the ids in a file."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click
import msgspec

from nearflow.cli.destination import destination
from nearflow.cli.flags.access import token_option
from nearflow.cli.flags.engine import json_option, url_option
from nearflow.cli.flags.kafka import kafka_options
from nearflow.cli.flags.reading import text_options
from nearflow.schemas.errors import BadInput
from nearflow.schemas.kafka import KafkaSettings
from nearflow.schemas.reading import ReadOptions

if TYPE_CHECKING:
    from nearflow.schemas.records import Tagging


@click.command()
@click.argument("path", metavar="FILE")
@url_option
@token_option
@click.option("--item-column", metavar="NAME", help="Column of the items to tag.")
@click.option("--user-column", metavar="NAME", help="Column of the users to tag.")
@click.option("--tag-column", multiple=True, metavar="NAME", help="Column of tags. Repeatable.")
@text_options
@json_option
@kafka_options
def tag(
    path: str,
    url: str,
    token: str | None,
    kafka: KafkaSettings | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Set the tags of the items or users in a file, in place of those that they had.

    The file is JSON such as [{"item": "Tea", "tags": ["hot"]}], or a table with a column of ids
    and one of tags, with | between the tags of a cell. It is checked whole before any is sent.

    \b
    Examples:
      nearflow tag tags.json
      nearflow tag products.csv --item-column sku --tag-column category --tag-column brand
    """
    with destination(url, token, kafka) as (target, _), target.counting():
        for record in list(_records(path, ReadOptions(**reading))):
            target.send(record)
        target.flush()
        target.stats()  # This waits until queries see them.
    if as_json:
        click.echo(msgspec.json.encode(target.receipt))
    else:
        click.echo(f"Set the tags of {target.receipt.accepted:,} ids.")


def _records(path: str, reading: ReadOptions) -> Iterator["Tagging"]:
    from nearflow.formats.edges import name_of
    from nearflow.formats.tag_files import read_tags
    from nearflow.operators.tagging import tag_entry, tagging_of
    from nearflow.sending import PORTION_BYTES

    entries, size = [], 0
    for place, fields in read_tags(path, reading):
        try:
            entries.append(entry := tag_entry(fields))
        except BadInput as error:
            raise type(error)(f"{name_of(path)}: {place}: {error}") from None
        if (size := size + 8 + len(entry.id) + len(entry.tags.encode())) > PORTION_BYTES:
            yield tagging_of(entries)
            entries, size = [], 0
    yield tagging_of(entries)
