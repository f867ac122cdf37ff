"""`nearflow stats`: the size of the graph."""

import click
import msgspec

from nearflow.cli.flags.engine import json_option
from nearflow.cli.query_target import Files, Server, where_options


@click.command()
@json_option
@where_options
def stats(as_json: bool, where: Server | Files) -> None:
    """Count users, items, edges and partitions.

    \b
    Examples:
      nearflow stats
      nearflow stats --file edits.csv --json
    """
    counts = where.stats()
    if as_json:
        click.echo(msgspec.json.encode(counts))
        return

    from nearflow.cli.console import stats_table, stdout

    stdout.print(stats_table(counts))
