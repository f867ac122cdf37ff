"""`nearflow top`: the nodes closest to some seeds."""

import click
import msgspec

from nearflow.cli.flags.engine import json_option
from nearflow.cli.query_target import FileTarget, ServerTarget, target_options
from nearflow.cli.watch_view import show_changes
from nearflow.schemas.query import DEFAULT_VIA, MODES, SIDES, Mode, Query, Side, weighted_seeds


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
@click.option("-k", default=10, show_default=True, help="Number of results.")
@click.option(
    "--mode",
    type=click.Choice(MODES),
    default="exact",
    show_default=True,
    help="exact is proven to 0.1%; fast samples the walk.",
)
@click.option("--exclude", multiple=True, metavar="ID", help="Leave this result out. Repeatable.")
@click.option("--unseen", is_flag=True, help="Leave out what the seeds have already touched.")
@click.option(
    "--explain",
    type=int,
    is_flag=False,
    flag_value=DEFAULT_VIA,
    metavar="[N]",
    help=f"Show the {DEFAULT_VIA} (or N) neighbours that bring each result the most.",
)
@click.option("--watch", is_flag=True, help="Keep showing the answer as it changes.")
@json_option
@target_options
def top(
    items: tuple[str, ...],
    users: tuple[str, ...],
    item_weights: tuple[float, ...],
    user_weights: tuple[float, ...],
    to: Side,
    k: int,
    mode: Mode,
    exclude: tuple[str, ...],
    unseen: bool,
    explain: int | None,
    watch: bool,
    as_json: bool,
    target: ServerTarget | FileTarget,
) -> None:
    """List the items or users closest to the seeds.

    \b
    Examples:
      nearflow top --item Tea
      nearflow top --user ann --user bob --to user -k 20 --json
      nearflow top --user ann --unseen --explain
      nearflow top --item Tea --watch
      nearflow top --file edits.csv --item Tea
    """
    seeds = weighted_seeds("item", items, item_weights) + weighted_seeds(
        "user", users, user_weights
    )
    if not seeds:
        raise click.UsageError("give at least one --item or --user to start from")
    query = Query(tuple(seeds), to, k, mode, exclude, unseen, explain or 0)
    if watch:
        show_changes(query, target, as_json)
        return
    answer = target.top(query)
    if as_json:
        click.echo(msgspec.json.encode(answer))
        return

    from nearflow.cli.console import answer_table, note, stdout

    if answer.results:
        stdout.print(answer_table(answer, to))
    else:
        barred = " and those left out" if exclude or unseen else ""
        note(f"The walk reaches no {to} beyond its seeds{barred}.")
    if answer.partial:
        note("A partition did not answer, so results may be missing.", "yellow")
