"""A job's result, for people or for programs."""

from typing import Any

import click
import msgspec
from rich import box
from rich.table import Table
from rich.text import Text

from nearflow.cli.console import note, printable, stderr, stdout

MOST_STEPS = 40  # of a path that are shown


def report(job: str, seconds: float, result: dict[str, Any], as_json: bool, aside: bool) -> None:
    """With `aside`, the table goes to standard error, since the job's file has standard output."""
    if as_json:
        click.echo(msgspec.json.encode({"job": job, "seconds": seconds, "result": result}))
        return
    (stderr if aside else stdout).print(_patterns(result) if job == "motifs" else _facts(result))
    note(f"Computed in {seconds:,.3f} s", "dim")


def _patterns(result: dict[str, Any]) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("atlas", style="dim")
    table.add_column("pattern", overflow="fold")
    for heading in ("induced", "subgraphs"):
        table.add_column(heading, justify="right", overflow="fold")
    for key, counts in result.items():
        table.add_row(*map(_cell, (key, counts["name"], counts["induced"], counts["subgraphs"])))
    return table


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
