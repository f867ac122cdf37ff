"""`nearflow neighbours`: one node's own edges."""

import click
import msgspec

from nearflow.cli.flags.engine import json_option
from nearflow.cli.flags.node import node_options
from nearflow.cli.query_target import FileTarget, ServerTarget, target_options
from nearflow.schemas.query import NeighboursQuery, NodeId, opposite


@click.command()
@node_options
@click.option("-k", default=10, show_default=True, help="Number of results.")
@click.option("--offset", default=0, metavar="N", help="Pass over the N heaviest.")
@json_option
@target_options
def neighbours(
    node: NodeId, k: int, offset: int, as_json: bool, target: ServerTarget | FileTarget
) -> None:
    """List the users of an item or the items of a user, heaviest first.

    \b
    Examples:
      nearflow neighbours --item Tea
      nearflow neighbours --user ann -k 100 --offset 100 --json
    """
    page = target.neighbours(NeighboursQuery(node, k, offset))
    if as_json:
        click.echo(msgspec.json.encode(page))
        return

    from nearflow.cli.console import neighbours_table, note, stdout

    stdout.print(neighbours_table(page, opposite(node.side), offset))
    note(
        f"{page.total:,} in all." + (f" --offset {page.next} gives more." if page.next else ""),
        "dim",
    )
