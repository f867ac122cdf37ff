"""The flags that name one node."""

import click

from nearflow.cli.flags.groups import group
from nearflow.schemas.query import NodeId

node_options = group(
    "node",
    (
        click.option("--item", metavar="ID", help="The item."),
        click.option("--user", metavar="ID", help="The user."),
    ),
    NodeId.of,
)
