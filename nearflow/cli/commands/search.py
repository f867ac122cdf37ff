"""`nearflow search`: the ids that match some text."""

import click
import msgspec

from nearflow.cli.flags.engine import json_option
from nearflow.cli.query_target import FileTarget, ServerTarget, target_options
from nearflow.schemas.query import SIDES, Search, Side


@click.command()
@click.argument("prefix")
@click.option("--words", is_flag=True, help="Let each word of PREFIX begin any word of an id.")
@click.option("--side", type=click.Choice(SIDES), help="Search only this side.  [default: both]")
@click.option("-k", default=10, show_default=True, help="Number of results.")
@json_option
@target_options
def search(
    prefix: str,
    words: bool,
    side: Side | None,
    k: int,
    as_json: bool,
    target: ServerTarget | FileTarget,
) -> None:
    """Find ids that begin with PREFIX, in any letter case, busiest first.

    \b
    Examples:
      nearflow search "green t"
      nearflow search --words "tea gr"
      nearflow search ann --side user --file edits.csv --json
    """
    matches = target.search(Search(prefix, side, k, "words" if words else "prefix"))
    if as_json:
        click.echo(msgspec.json.encode(matches))
        return

    from nearflow.cli.console import matches_table, note, stdout

    if matches.results:
        stdout.print(matches_table(matches))
    else:
        fault = "has words that begin" if words else "begins"
        note(f"No {side or 'item or user'} {fault} with {prefix!r}.")
