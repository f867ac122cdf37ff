"""`nearflow top`: the nodes closest to some seeds."""

from typing import Any

import click
import msgspec

from nearflow.cli.flags.engine import json_option
from nearflow.cli.flags.groups import refuse
from nearflow.cli.flags.query import query_options
from nearflow.cli.query_target import FileTarget, ServerTarget, ranking_target_options
from nearflow.cli.watch_view import show_changes
from nearflow.schemas.answers import Answer
from nearflow.schemas.query import DEFAULT_VIA, SIDES, UNKNOWNS, Query, weighted_seeds
from nearflow.schemas.units import to_seconds


@click.command()
@click.option("--item", "items", multiple=True, metavar="ID", help="A seed item. Repeatable.")
@click.option("--user", "users", multiple=True, metavar="ID", help="A seed user. Repeatable.")
@click.option(
    "--item-weight",
    "item_weights",
    type=float,
    multiple=True,
    metavar="W",
    help="One for each --item, in order.",
)
@click.option(
    "--user-weight",
    "user_weights",
    type=float,
    multiple=True,
    metavar="W",
    help="One for each --user, in order.",
)
@click.option(
    "--to", type=click.Choice(SIDES), default="item", show_default=True, help="Side to rank."
)
@query_options
@click.option(
    "--unknown",
    type=click.Choice(UNKNOWNS),
    default="error",
    help="skip leaves out the seeds that the graph lacks.",
)
@click.option(
    "--explain",
    type=int,
    is_flag=False,
    flag_value=DEFAULT_VIA,
    metavar="[N]",
    help=f"Show the {DEFAULT_VIA} (or N) neighbours that bring each result the most.",
)
@click.option("--watch", is_flag=True, help="Keep showing the answer as it changes.")
@click.option("--every", metavar="TIME", help="Answer at steps through --file, such as 30d.")
@click.option("--out", metavar="FILE", help="With --every: write the steps as CSV or Parquet.")
@click.option("--plot", metavar="FILE", help="With --every: draw the ranks over time, as SVG.")
@json_option
@ranking_target_options
def top(
    items: tuple[str, ...],
    users: tuple[str, ...],
    item_weights: tuple[float, ...],
    user_weights: tuple[float, ...],
    explain: int | None,
    among: tuple[str, ...],
    watch: bool,
    every: str | None,
    out: str | None,
    plot: str | None,
    as_json: bool,
    target: ServerTarget | FileTarget,
    **options: Any,
) -> None:
    """List the items or users closest to the seeds.

    \b
    Examples:
      nearflow top --item Tea
      nearflow top --user ann --user bob --to user -k 20 --json
      nearflow top --user ann --unseen --explain
      nearflow top --item Tea --discount 0.5 --tag ns:0 --min-overlap 2
      nearflow top --item Tea --watch
      nearflow top --file edits.csv --item Tea --every 30d --plot tea.svg
    """
    seeds = (
        *weighted_seeds("item", items, item_weights),
        *weighted_seeds("user", users, user_weights),
    )
    if not seeds:
        raise click.UsageError("give at least one --item or --user to start from")
    query = Query(seeds, explain=explain or 0, among=among or None, **options)
    if every is not None:
        _over_time(query, target, every, out, plot, as_json)
        return
    refuse(("out", "plot"), "needs --every")
    if watch:
        show_changes(query, target, as_json)
    elif as_json:
        click.echo(msgspec.json.encode(target.top(query)))
    else:
        _show(query, target.top(query))


def _over_time(
    query: Query,
    target: ServerTarget | FileTarget,
    every: str,
    out: str | None,
    plot: str | None,
    as_json: bool,
) -> None:
    refuse(("watch",), "cannot be used with --every")
    if not isinstance(target, FileTarget):
        raise click.UsageError("--every needs --file")
    if not (seconds := to_seconds("--every", every)):
        raise click.UsageError("--every must be above 0")
    if plot not in (None, "-") and not str(plot).lower().endswith(".svg"):
        raise click.UsageError("--plot writes SVG, so give a name that ends in .svg")
    if as_json + (out == "-") + (plot == "-") > 1:
        raise click.UsageError("only one of --json, --out and --plot can have standard output")

    from nearflow.cli.history_view import show_history

    show_history(query, target, seconds, out, plot, as_json)


def _show(query: Query, answer: Answer) -> None:
    from nearflow.cli.console import answer_table, caveats, note, stdout

    if answer.results:
        stdout.print(answer_table(answer, query.to))
    elif query.is_filtered:
        note(f"The walk reaches no {query.to} that the filters allow.")
    else:
        barred = " and those left out" if query.exclude or query.unseen else ""
        note(f"The walk reaches no {query.to} beyond its seeds{barred}.")
    for caveat in caveats(answer):
        note(caveat, "yellow")
