"""`nearflow stats`: the size of the graph."""

import click
import msgspec

from nearflow.cli.flags.engine import json_option
from nearflow.cli.query_target import FileTarget, ServerTarget, target_options


@click.command()
@json_option
@target_options
def stats(as_json: bool, target: ServerTarget | FileTarget) -> None:
    """Count users, items, edges and partitions.

    \b
    Examples:
      nearflow stats
      nearflow stats --file edits.csv --json
    """
    counts = target.stats()
    if as_json:
        click.echo(msgspec.json.encode(counts))
        return

    from nearflow.cli.console import stats_table, stdout

    stdout.print(stats_table(counts))
