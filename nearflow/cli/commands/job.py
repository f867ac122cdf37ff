"""`nearflow job`: the batch jobs and their flags."""

from typing import Any

import click

from nearflow.cli.commands import job_control
from nearflow.cli.flags.access import token_option
from nearflow.cli.flags.engine import json_option, url_option, walk_options
from nearflow.cli.flags.groups import refuse, together, typed
from nearflow.cli.flags.query import query_options
from nearflow.cli.flags.reading import input_options
from nearflow.cli.query_target import FileTarget
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import READING_PARAMS
from nearflow.schemas.query import SIDES
from nearflow.schemas.reading import ReadOptions
from nearflow.schemas.settings import Settings
from nearflow.schemas.units import to_bytes

SIDE = click.Choice(SIDES)
GRAPH_FORMATS = (
    "edges, counted, snap, konect, networkx, adjacency, multiline, sif, lgl, matrix, mtx, metis, "
    "dimacs, pajek, gml, dot, graphml, gexf, xgmml, json"
)
# The flags for a file of edges that say how to read a --graph too.
_SHARED_FLAGS = tuple(name for name in ReadOptions.__struct_fields__ if name in READING_PARAMS)


_file_flags = together(
    (
        click.option(
            "--file",
            "paths",
            multiple=True,
            metavar="FILE",
            help="Load this file of edges, and treat it as the live graph. Repeatable.",
        ),
        input_options,
    )
)
_graph_flags = together(
    (
        click.option(
            "--graph", metavar="FILE", help="A graph file; with --url, one of the server's."
        ),
        click.option("--graph-format", metavar="NAME", help=f"If in doubt: {GRAPH_FORMATS}."),
        click.option(
            "--directed/--undirected",
            default=None,
            help="Whether the edges of --graph lead one way. By default, as the file says.",
        ),
        click.option("--source-column", metavar="NAME", help="Column where edges start."),
        click.option("--target-column", metavar="NAME", help="Column where edges end."),
        click.option(
            "--length-column", metavar="NAME", help="For --graph, the same as --weight-column."
        ),
        click.option(
            "--labels",
            is_flag=True,
            default=None,
            help="Name the nodes of --graph by their labels.",
        ),
        click.option(
            "--projection", type=SIDE, help="Join this side's nodes by shared neighbours."
        ),
        click.option(
            "--min-overlap", type=int, metavar="N", help="How many they must share; 1 by default."
        ),
        _file_flags,
    )
)
_run_flags = together(
    (
        click.option(
            "--out",
            metavar="FILE",
            help="Write the full output here; - is standard output. The ending chooses the format: "
            ".csv, .tsv, .json, .jsonl, .parquet, or for a graph .gexf or .graphml.",
        ),
        json_option,
        url_option,
        token_option,
    )
)


@click.group(context_settings={"show_default": True})
def job() -> None:
    """Run a batch job on a file, or on a server's live graph.

    \b
    Examples:
      nearflow job top -k 20 --discount 0.3 --out similar.parquet
      nearflow job top --file edits.csv --side user --pairs 50 --discount 1 --min-overlap 3
      nearflow job scan --graph friends.txt --epsilon 0.5 --mu 3 --out roles.csv
      nearflow job communities --out groups.gexf
      nearflow job motifs --size 5 --projection item --min-overlap 2
      nearflow job paths --graph roads.gr --from 1 --to 3353
      nearflow job paths --graph flights.csv --directed --length-column minutes --from OSL
      nearflow job smallworld --nodes 1000000 --k 4 --p 0.4 --out ring.txt
      nearflow job list --status running
    """


for command in job_control.COMMANDS:
    job.add_command(command)


@job.command()
@click.option("--side", type=SIDE, help="Ask about every node of this side.  [default: item]")
@click.option("--to", type=SIDE, help="Side to rank.  [default: item]")
@click.option("--pairs", type=int, metavar="N", help="List only the N closest pairs of the side.")
@query_options
@click.option(
    "--graph", metavar="FILE", help="The same as --file; with --url, one of the server's."
)
@_file_flags
@walk_options
@_run_flags
def top(settings: Settings, paths: tuple[str, ...], graph: str | None, **flags: Any) -> None:
    """Write the top k of every item or user, as a table."""
    if flags["pairs"] is not None:
        refuse(("k", "unseen"), "has no effect with --pairs")
    elif flags["out"] is None:
        raise click.UsageError("Missing option '--out'.")
    if graph is not None and not typed("url"):
        paths, graph = (*paths, graph), None
    if not paths:
        refuse(("window", "half_life"), "needs --file")
    flags |= {name: list(flags[name]) or None for name in ("exclude", "tag", "not_tag", "among")}
    flags |= {name: getattr(settings, name) for name in ("restart", "discount") if typed(name)}
    _run("top", settings=settings, paths=paths, graph=graph, **flags)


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
@click.option("--budget", metavar="SIZE", help="Keep only so much of a cache's edges, as 64MB.")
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
@click.option("--parts", type=int, metavar="N", help="Ranges of nodes for a cluster's workers.")
@_run_flags
def smallworld(**flags: Any) -> None:
    """Generate a Watts-Strogatz graph, as `u v` lines unless the ending of --out says otherwise."""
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
    paths: tuple[str, ...] = (),
    reading: ReadOptions | None = None,
    settings: Settings | None = None,
    **flags: Any,
) -> None:
    from nearflow.cli import job_tables, job_target
    from nearflow.jobs import format_param

    if paths:
        refuse(
            ("url", "token", *(["graph"] if flags["graph"] else [])), "cannot be used with --file"
        )
    elif name != "top" and flags.get("graph") is not None:
        refuse({*ReadOptions.__struct_fields__} - {*_SHARED_FLAGS}, "needs --file")
        flags |= {flag: getattr(reading, flag) for flag in _SHARED_FLAGS}
    else:
        refuse(_SHARED_FLAGS if name != "top" else (), "needs --file or --graph")
        refuse(ReadOptions.__struct_fields__, "needs --file")
    here = not typed("url") and (name == "smallworld" or flags["graph"] is not None)
    if out == "-" and as_json:
        raise BadInput("--json and --out - cannot both have standard output")
    if save_cache is not None and not here:
        raise BadInput("--save-cache needs --graph, without --url")
    if name != "top":
        _refuse_idle_flags(name, flags)
    params = {flag: value for flag, value in flags.items() if value is not None}
    params |= format_param(name, out)
    with job_target.output(out) as file:
        if paths and reading:
            target = FileTarget(paths, reading, settings or Settings())
            completed = job_target.on_edge_files(name, params, file, target)
        elif here:
            completed = job_target.in_process(name, params, file, save_cache)
        else:
            completed = job_target.on_server(name, params, file, url, token)
    job_tables.report(name, completed, as_json, aside=out == "-")


def _refuse_idle_flags(name: str, flags: dict[str, Any]) -> None:
    given = {flag for flag, value in flags.items() if value is not None}
    if "graph" in given and given & {"projection", "min_overlap"}:
        raise BadInput(
            "--projection and --min-overlap are for the live graph or --file, not --graph"
        )
    if "graph" not in given and (idle := given & {"graph_format", *READING_PARAMS}):
        raise BadInput(f"--{min(idle).replace('_', '-')} needs --graph")
    if "min_overlap" in given and "projection" not in given and name != "scan":
        raise BadInput("--min-overlap needs --projection")
