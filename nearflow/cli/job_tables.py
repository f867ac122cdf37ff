"""A job's result, for people or for programs."""

import shlex
import time
from collections.abc import Iterator
from textwrap import shorten
from typing import Any, TypeAlias

import click
import msgspec
from msgspec.structs import asdict
from rich import box
from rich.table import Table
from rich.text import Text

from nearflow.algorithms.motifs.patterns import PATTERNS, WEDGE
from nearflow.cli.console import note, printable, stderr, stdout
from nearflow.schemas.control import Outcome
from nearflow.schemas.jobs import Completed

Parts: TypeAlias = Iterator[Table | Text]

MOST_STEPS = 40  # of a path that are shown
MOST_COMMUNITIES = 20
MOST_CHARACTERS = 100  # of a job's flags in a list

_HINT_KEYS = "giant_share", "suggested_epsilon", "hint"
_NEGATIONS = {"directed": "--undirected", "header": "--no-header"}
_ONE = {"user": "a user", "item": "an item"}


def report(job: str, completed: Completed, as_json: bool, aside: bool) -> None:
    """With `aside`, the table goes to standard error, since the job's file has standard output."""
    if as_json:
        click.echo(msgspec.json.encode({"job": job, **asdict(completed)}))
        return
    console = stderr if aside else stdout
    layouts = {"top": _pairs, "scan": _clusters, "communities": _communities, "motifs": _patterns}
    for part in layouts.get(job, _plain)(completed.result):
        console.print(part, soft_wrap=isinstance(part, Text))
    if completed.params is not None:  # A server of an earlier release records none.
        line = f"Ran {_command(job, completed.params)}{_where(completed)}"
        console.print(Text(printable(line), "dim"), soft_wrap=True)
    note(f"Computed in {completed.seconds:,.3f} s", "dim")


def state_of(outcome: Outcome) -> str:
    if outcome.status == "running":
        return f"running, {outcome.progress or 0:.0%}"
    return f"failed: {outcome.error.message}" if outcome.error else outcome.status


def jobs_table(outcomes: list[Outcome]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("id", overflow="fold", min_width=min(max(len(o.id) for o in outcomes), 32))
    for heading in ("status", "submitted", "job"):
        table.add_column(heading, overflow="fold")
    for outcome in outcomes:
        when = time.strftime("%b %d %H:%M", time.localtime(outcome.submitted))
        status = "failed" if outcome.error else state_of(outcome)
        command = _command(outcome.job or "", outcome.params or {})
        cells = outcome.id, status, when, shorten(command, MOST_CHARACTERS, placeholder=" …")
        table.add_row(*map(_cell, cells))
    return table


def _command(job: str, params: dict[str, Any]) -> str:
    """The job and its flags, but for those that `_where` puts in words."""
    words = [job]
    for name, value in params.items():
        flag = "-k" if (job, name) == ("top", "k") else f"--{name.replace('_', '-')}"
        if value is False and name in _NEGATIONS:
            words.append(_NEGATIONS[name])
        elif name not in _unsaid(job, params) and value is not None and value is not False:
            for each in value if isinstance(value, list) else [value]:
                words += [flag] + [str(each)] * (each is not True)
    return shlex.join(words)


def _unsaid(job: str, params: dict[str, Any]) -> set[str]:
    if job != "top":
        return {"graph", "format", "projection", "min_overlap"}
    idle = {
        name
        for name, unset in (("min_overlap", 0), ("fallback", "none"))
        if params.get(name) == unset
    }
    return {"graph", "format", *idle, *(["k"] if params.get("pairs") else [])}


def _where(completed: Completed) -> str:
    if (graph := completed.graph) is None:
        return ""
    name = graph.file or "the live graph"
    if graph.projection:
        name = f"the {graph.projection} projection of {name} with --min-overlap {graph.min_overlap}"
    size = f"{graph.nodes:,} nodes, {graph.edges:,} {'arcs' if graph.directed else 'edges'}"
    position = "" if completed.position is None else f" at position {completed.position}"
    return f" on {name} ({size}){position}"


def _plain(result: dict[str, Any]) -> Parts:
    yield _facts(result)


def _pairs(result: dict[str, Any]) -> Parts:
    if not result.get("pairs"):
        yield _facts({name: result[name] for name in ("seeds", "rows")})
        return
    table = Table(box=box.SIMPLE_HEAD)
    for heading in ("#", "seed", "id", "score", "shared"):
        table.add_column(
            heading, justify="left" if heading in ("seed", "id") else "right", overflow="fold"
        )
    for rank, seed, id, score, shared in (pair.values() for pair in result["pairs"]):
        table.add_row(*map(_cell, (rank, seed, id, f"{score:#.4g}", shared)))
    yield table
    if result["rows"] > len(result["pairs"]):
        yield Text(f"These are the closest of {result['rows']:,}. --out writes them all.")


def _clusters(result: dict[str, Any]) -> Parts:
    apart = *_HINT_KEYS, "leaders"
    yield _facts({name: value for name, value in result.items() if name not in apart})
    if "hint" in result:
        yield _cell(result["hint"])


def _communities(result: dict[str, Any]) -> Parts:
    kind = "weighted" if result["weighted"] else "unweighted"
    modularity = f"{result['modularity']:.4f} ({kind})"
    yield _facts({"communities": result["communities"], "modularity": modularity})
    if not (shown := result.get("largest", [])[:MOST_COMMUNITIES]):
        return
    counts = "community", *(("users", "items") if "users" in shown[0] else ("size",))
    table = Table(box=box.SIMPLE_HEAD)
    for heading in counts:
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("leading members", overflow="fold")
    for community in shown:
        table.add_row(*(_cell(community[key]) for key in (*counts, "name")))
    yield table
    if result["communities"] > len(shown):
        yield Text(f"These are the {len(shown)} largest. --out writes every community.")


def _patterns(result: dict[str, Any]) -> Parts:
    """Only a bipartite graph's wedges have `centres`."""
    centres = result[WEDGE].get("centres", {})
    impossible = {p.key for p in PATTERNS if centres and p.key in result and not p.is_bipartite}
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("atlas", style="dim")
    table.add_column("pattern", overflow="fold")
    for heading in ("induced", "subgraphs"):
        table.add_column(heading, justify="right", overflow="fold")
    for key, counts in result.items():
        if key in impossible:
            continue
        table.add_row(*map(_cell, (key, counts["name"], counts["induced"], counts["subgraphs"])))
        for side, count in counts.get("centres", {}).items():
            table.add_row(*map(_cell, ("", f"  centred on {_ONE[side]}", count, count)))
    yield table
    if impossible:
        yield Text(
            "Patterns with an odd cycle cannot occur in a bipartite graph, and are left out."
        )


def _facts(result: dict[str, Any]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in result.items():
        table.add_row(_cell(name), _cell(value))
    return table


def _cell(value: object) -> Text:
    match value:
        case None | []:
            return Text("none")
        case int():
            return Text(f"{value:,}")
        case float():
            return Text(f"{value:,.12g}")
        case list() if len(value) > MOST_STEPS + 1:
            half = MOST_STEPS // 2
            return _cell([*value[:half], f"({len(value) - MOST_STEPS:,} more)", *value[-half:]])
        case list():
            return Text(" > ").join(map(_cell, value))
    return Text(printable(str(value)))
