"""`nearflow job`: the batch jobs and their flags."""

from collections.abc import Callable
from typing import Any

import click

from nearflow.cli.flags.access import token_option
from nearflow.cli.flags.engine import json_option, url_option
from nearflow.schemas.errors import BadInput
from nearflow.schemas.query import SIDES
from nearflow.schemas.units import to_bytes

Command = Callable[..., None]

SIDE = click.Choice(SIDES)


def _flags(*flags: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


_graph_flags = _flags(
    click.option("--graph", metavar="FILE", help="A graph file; with --url, one of the server's."),
    click.option(
        "--graph-format",
        metavar="NAME",
        help="If the content leaves doubt: edges, counted, snap, konect, mtx, metis, dimacs, gml.",
    ),
    click.option("--projection", type=SIDE, help="Join this side's nodes by shared neighbours."),
    click.option(
        "--min-overlap", type=int, metavar="N", help="How many they must share; 1 by default."
    ),
)
_run_flags = _flags(
    click.option("--out", metavar="FILE", help="Write the full output here; - is standard output."),
    json_option,
    url_option,
    token_option,
)


@click.group(context_settings={"show_default": True})
def job() -> None:
    """Run a batch job on a graph file, or on a server's live graph.

    \b
    Examples:
      nearflow job scan --graph friends.txt --epsilon 0.5 --mu 3 --out roles.csv
      nearflow job communities --out groups.csv
      nearflow job motifs --size 5 --projection item --min-overlap 2
      nearflow job paths --graph roads.gr --from 1 --to 3353
      nearflow job smallworld --nodes 1000000 --k 4 --p 0.4 --out ring.txt
    """


@job.command()
@click.option("--epsilon", default="0.3", metavar="E", help="Least similarity of two neighbours.")
@click.option("--mu", default=2, metavar="N", help="Similar neighbours that make a node a core.")
@_graph_flags
@_run_flags
def scan(**flags: Any) -> None:
    """Find clusters, hubs and outliers."""
    _run("scan", **flags)


@job.command()
@click.option("--weighted", is_flag=True, help="Count each edge by its weight, and not as 1.")
@click.option("--seed", default=0, metavar="S", help="The same seed gives the same communities.")
@_graph_flags
@_run_flags
def communities(**flags: Any) -> None:
    """Group users and items together, by modularity."""
    _run("communities", **flags)


@job.command()
@click.option("--size", type=click.IntRange(3, 5), default=4, help="Most nodes in a pattern.")
@_graph_flags
@_run_flags
def motifs(**flags: Any) -> None:
    """Count every connected pattern of up to five nodes."""
    _run("motifs", **flags)


@job.command()
@click.option("--from", required=True, metavar="ID", help="The node to measure from.")
@click.option("--to", metavar="ID", help="Also find the path to this node.")
@click.option("--from-side", type=SIDE, help="If a user and an item both have the id of --from.")
@click.option("--to-side", type=SIDE, help="If a user and an item both have the id of --to.")
@click.option("--hops", is_flag=True, help="Count edges, whatever their lengths.")
@click.option("--budget", metavar="SIZE", help="Work through the edges in chunks, such as 64MB.")
@click.option("--save-cache", metavar="FILE", help="Save --graph in a form that loads at once.")
@_graph_flags
@_run_flags
def paths(budget: str | None, **flags: Any) -> None:
    """Find the shortest paths from a node."""
    _run("paths", budget=None if budget is None else to_bytes("--budget", budget), **flags)


@job.command()
@click.option("--nodes", type=int, required=True, metavar="N", help="Nodes in the ring.")
@click.option("--k", type=int, required=True, metavar="K", help="Half the mean degree.")
@click.option("--p", type=float, required=True, metavar="P", help="Probability of rewiring.")
@click.option("--seed", default=0, metavar="S", help="The same seed gives the same graph.")
@_run_flags
def smallworld(**flags: Any) -> None:
    """Generate a Watts-Strogatz graph, as `u v` lines."""
    if flags["out"] is None:
        raise click.UsageError("Missing option '--out'.")
    _run("smallworld", **flags)


def _run(
    name: str,
    out: str | None,
    as_json: bool,
    url: str,
    token: str | None,
    save_cache: str | None = None,
    **flags: Any,
) -> None:
    from nearflow.cli import job_tables, job_target

    source = click.get_current_context().get_parameter_source("url")
    remote = source is click.core.ParameterSource.COMMANDLINE
    here = not remote and (name == "smallworld" or flags["graph"] is not None)
    if out == "-" and as_json:
        raise BadInput("--json and --out - cannot both have standard output")
    if save_cache is not None and not here:
        raise BadInput("--save-cache needs --graph, without --url")
    _refuse_idle_flags(name, flags)
    params = {flag: value for flag, value in flags.items() if value is not None}
    with job_target.output(out) as file:
        if here:
            completed = job_target.in_process(name, params, file, save_cache)
        else:
            completed = job_target.on_server(name, params, file, url, token)
    job_tables.report(name, completed, as_json, aside=out == "-")


def _refuse_idle_flags(name: str, flags: dict[str, Any]) -> None:
    given = {flag for flag, value in flags.items() if value is not None}
    if "graph" in given and given & {"projection", "min_overlap"}:
        raise BadInput("--projection and --min-overlap are for the live graph, not for --graph")
    if "graph_format" in given and "graph" not in given:
        raise BadInput("--graph-format needs --graph")
    if "min_overlap" in given and "projection" not in given and name != "scan":
        raise BadInput("--min-overlap needs --projection")
