"""`nearflow bench`: measure nearflow beside its peers."""

from importlib import import_module
from typing import TYPE_CHECKING

import click
import msgspec

from nearflow.cli.flags.engine import json_option

if TYPE_CHECKING:
    from nearflow.loadgen.bench.measure import Figure

USUAL = (
    *("exact", "full", "sizes", "shapes", "partitions", "precision"),
    *("overload", "kafka", "motifs", "paths", "scan", "smallworld", "xml"),
)
SUITES = *USUAL, "soak"


@click.command()
@click.argument("suites", nargs=-1, type=click.Choice(SUITES))
@json_option
def bench(suites: tuple[str, ...], as_json: bool) -> None:
    """Time nearflow beside its peers, in one run, and print the ratios.

    Runs the suites that are named, or else all but `soak`: about 40 minutes on two cores.
    The peers come with the `bench` extra. `kafka` and `soak` need Java and Maven to start a
    broker of their own.

    \b
    Examples:
      nearflow bench
      nearflow bench exact --json
    """
    from nearflow.cli.console import note, progress

    figures: list[Figure] = []
    for suite in suites or USUAL:
        with progress(f"Measuring {suite}"):
            for figure in import_module(f"nearflow.loadgen.bench.{suite}").run():
                note("  ".join(_cells(figure)).rstrip(), "dim")
                figures.append(figure)
    if as_json:
        click.echo(msgspec.json.encode({"figures": figures}))
    else:
        _print(figures)


def _print(figures: list["Figure"]) -> None:
    from rich import box
    from rich.table import Table

    from nearflow.cli.console import stdout

    table = Table("what", "nearflow", "peer", "times better", box=box.SIMPLE_HEAD)
    for figure in figures:
        table.add_row(*_cells(figure))
    stdout.print(table)


def _cells(figure: "Figure") -> tuple[str, ...]:
    peer = f"{figure.peer}: {_amount(figure.peer_value, figure.unit)}" if figure.peer else ""
    return figure.what, _amount(figure.value, figure.unit), peer, _amount(figure.ratio)


def _amount(value: float | None, unit: str = "") -> str:
    if value is None:
        return ""
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"
