"""`nearflow bench`: measure nearflow beside its peers."""

from importlib import import_module
from typing import TYPE_CHECKING

import click
import msgspec

from nearflow.cli.flags.engine import json_option
from nearflow.cli.flags.groups import refuse
from nearflow.cli.flags.reading import input_options
from nearflow.schemas.reading import ReadOptions

if TYPE_CHECKING:
    from nearflow.loadgen.bench.measure import Figure

USUAL = (
    *("exact", "queries", "cores", "kernels", "full", "sizes", "shapes", "paper", "partitions"),
    *("precision", "overload", "kafka", "motifs", "paths", "scan", "smallworld", "xml"),
    *("communities", "options", "aliases"),
)
LARGE = "large-scan", "large-motifs", "large-paths", "large-smallworld"
SUITES = *USUAL, *LARGE, "capacity", "failover", "soak"
ON_A_FILE = "queries", "cores", "precision", "options", "aliases"


@click.command()
@click.argument("suites", nargs=-1, type=click.Choice(SUITES))
@click.option("--file", metavar="FILE", help="Measure precision and speed on your own edges.")
@json_option
@input_options
def bench(suites: tuple[str, ...], file: str | None, as_json: bool, reading: ReadOptions) -> None:
    """Time nearflow beside its peers, in one run, and print the ratios.

    Runs the suites that are named, or else all but `capacity`, `failover`, `soak` and the `large`
    ones: about 40 minutes on two cores. The peers come with the `bench` extra. `kafka`, `failover`
    and `soak` need Java and Maven to start a broker of their own. With --file it runs `queries`, or
    else those named of `cores`, `precision`, `options` and `aliases`.

    \b
    Examples:
      nearflow bench
      nearflow bench exact --json
      nearflow bench --file orders.csv
    """
    if file is None:
        refuse(ReadOptions.__struct_fields__, "needs --file")
    elif others := [suite for suite in suites if suite not in ON_A_FILE]:
        raise click.UsageError(f"{others[0]} takes no --file; {', '.join(ON_A_FILE)} do")

    from nearflow.cli.console import note, progress
    from nearflow.loadgen.bench import logs

    log = None if file is None else logs.read(file, reading, note)
    figures: list[Figure] = []
    for suite in suites or (USUAL if log is None else ON_A_FILE[:1]):
        with progress(f"Measuring {suite}"):
            module = import_module(f"nearflow.loadgen.bench.{suite.replace('-', '.')}")
            for figure in module.run() if log is None else module.on_log(log):
                note("  ".join(_cells(figure)).replace("\n", " ").rstrip(), "dim")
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
    own, peer = _amount(figure.value, figure.unit), ""
    if figure.peer:
        own += f"\n({figure.terms})"
        peer = f"{figure.peer}: {_amount(figure.peer_value, figure.unit)}\n({figure.peer_terms})"
    return figure.what, own, peer, _amount(figure.ratio)


def _amount(value: float | None, unit: str = "") -> str:
    if value is None:
        return ""
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"
