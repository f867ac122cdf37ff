"""`nearflow top --every`: a query's answers over time, as a table, a file or a plot."""

from collections.abc import Sequence

import click
import msgspec
import pyarrow as pa
from rich import box
from rich.table import Table
from rich.text import Text

from nearflow.analysis.history import Moment, history
from nearflow.analysis.holdout import spell_time
from nearflow.analysis.rank_plot import rank_plot, ranks_of
from nearflow.cli.console import note, prepare_kernels, printable, stdout
from nearflow.cli.job_target import output
from nearflow.cli.query_target import FileTarget
from nearflow.formats.output.tables import write_table
from nearflow.operators.offline import Offline
from nearflow.schemas.output import table_format_of
from nearflow.schemas.query import Query

SCHEMA = pa.schema(
    {"time": pa.string(), "rank": pa.int32(), "id": pa.string(), "score": pa.float64()}
)
BARS = "█▇▆▅▄▃▂▁"
SHOWN_IDS, SHOWN_STEPS = 20, 40


def show_history(
    query: Query, target: FileTarget, every: float, out: str | None, plot: str | None, as_json: bool
) -> None:
    format = table_format_of(out)
    with output(out) as table, output(plot) as picture:
        prepare_kernels()
        moments = list(history(Offline(target.settings), target.batches(sort=True), query, every))
        if table:
            write_table(pa.Table.from_pylist(_rows(moments), SCHEMA), table, format)
        if picture:
            title = "Closest to " + ", ".join(seed.id for seed in query.seeds)
            picture.write(rank_plot(moments, title).encode())
    if as_json:
        steps = [{"time": spell_time(time), "results": answer.results} for time, answer in moments]
        click.echo(msgspec.json.encode({"steps": steps}))
    elif "-" not in (out, plot):
        _show(moments, query)


def _rows(moments: Sequence[Moment]) -> list[dict[str, object]]:
    return [
        {"time": spell_time(time), "rank": rank, "id": result.id, "score": result.score}
        for time, answer in moments
        for rank, result in enumerate(answer.results, 1)
    ]


def _show(moments: Sequence[Moment], query: Query) -> None:
    """Give each leading id a row of bars, which are the taller the higher it ranked."""
    steps = range(len(moments) - 1, -1, -len(moments) // SHOWN_STEPS)[::-1]
    span = " to ".join(spell_time(moments[step].time)[:10] for step in (steps[0], -1))
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column(query.to, overflow="fold")
    table.add_column(span, no_wrap=True)
    table.add_column("last", justify="right")
    for id, ranks in list(ranks_of(moments).items())[:SHOWN_IDS]:
        bars = (
            BARS[(ranks[at] - 1) * len(BARS) // query.k] if at in ranks else " " for at in steps
        )
        table.add_row(Text(printable(id)), "".join(bars), str(ranks.get(len(moments) - 1, "")))
    stdout.print(table)
    note(
        f"{len(moments):,} steps. --out FILE saves them all, and --plot FILE.svg draws them.", "dim"
    )
