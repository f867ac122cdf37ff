"""`nearflow generate`: write a wiki-like edit log, or a small-world graph as one."""

import gzip
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click
from click.core import ParameterSource

from nearflow.schemas.errors import BadInput, NearflowError

if TYPE_CHECKING:
    from nearflow.schemas.batch import EdgeBatch

EXAMPLES = """\b
Examples:
  nearflow generate --out edits.csv
  nearflow generate --users 207329 --items 1847166 --edits 22034825 --out large.csv.gz
  nearflow generate --users 50 --items 200 --edits 1000 --seed 7 --out - | head
  nearflow generate --model smallworld --nodes 100000 --k 4 --p 0.1 --out ring.csv
"""

MODEL_FLAGS = {"wiki": ("users", "items", "edits"), "smallworld": ("nodes", "k", "p")}


@click.command(epilog=EXAMPLES, context_settings={"show_default": True})
@click.option("--model", type=click.Choice(list(MODEL_FLAGS)), default="wiki", help="What to draw.")
@click.option("--users", metavar="N", default=4_995, help="Distinct editors.")
@click.option("--items", metavar="N", default=138_109, help="Distinct pages.")
@click.option("--edits", metavar="N", default=773_541, help="Rows: at least one a user or page.")
@click.option("--nodes", metavar="N", default=10_000, help="smallworld: nodes on the ring.")
@click.option("--k", metavar="K", default=4, help="smallworld: half the mean degree.")
@click.option("--p", metavar="P", default=0.1, help="smallworld: the chance of rewiring an edge.")
@click.option("--seed", metavar="S", default=0, help="The same seed gives the same file.")
@click.option(
    "--out",
    type=click.Path(dir_okay=False, readable=False, allow_dash=True),
    required=True,
    help="The CSV to write: gzip if it ends in .gz, standard output if it is -.",
)
def generate(
    model: str,
    users: int,
    items: int,
    edits: int,
    nodes: int,
    k: int,
    p: float,
    seed: int,
    out: str,
) -> None:
    """Write a wiki-like edit log, with topics, repeat edits and bots.

    The columns are user, item and time (Unix seconds), and rows are in time order. With
    --model smallworld, each edge (u, v) of a Watts-Strogatz graph is user u editing page v.
    """
    from nearflow.cli.console import note, progress

    _refuse_flags_of_other_models(model)
    if model == "wiki":
        from nearflow.loadgen import wiki

        log = wiki.generate(users, items, edits, seed)
        summary = f"{edits:,} edits by {users:,} users on {items:,} pages"
    else:
        log, edits = _small_world(nodes=nodes, k=k, p=p, seed=seed), nodes * k
        summary = f"{edits:,} edges among {nodes:,} nodes"
    with _output(out) as sink, progress("Generating") as update:
        sink.write(b"user,item,time\n")
        done = 0
        for batch in log:
            sink.write(_csv_rows(batch))
            done += len(batch)
            update(done, edits)
    if out != "-":
        note(f"Wrote {summary} to {out}")


def _refuse_flags_of_other_models(model: str) -> None:
    source_of = click.get_current_context().get_parameter_source
    for other, flags in MODEL_FLAGS.items():
        for flag in flags:
            if other != model and source_of(flag) is ParameterSource.COMMANDLINE:
                raise BadInput(f"--{flag} goes with --model {other}")


def _small_world(**flags: float) -> Iterator["EdgeBatch"]:
    from nearflow.loadgen import smallworld
    from nearflow.schemas.jobs import SmallWorld, parse_params

    params = parse_params("smallworld", flags)
    assert isinstance(params, SmallWorld)
    return smallworld.generate(params)


@contextmanager
def _output(name: str) -> Iterator[BinaryIO | BufferedIOBase]:
    if name == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    try:
        file = Path(name).open("wb")  # noqa: SIM115 (closed below, where errors mean another thing)
    except OSError as error:
        raise BadInput(f"cannot write {name}: {error.strerror}") from error
    try:
        with file:
            if name.lower().endswith(".gz"):
                # Leave the name and the time out of the header, so that equal logs are equal bytes.
                with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as packed:
                    yield packed
            else:
                yield file
    except OSError as error:
        raise NearflowError(f"{name} is incomplete: {error.strerror}") from error


def _csv_rows(batch: "EdgeBatch") -> memoryview:
    import pyarrow as pa
    from pyarrow import csv

    table = pa.table({"user": batch.users, "item": batch.items, "time": batch.times.astype("i8")})
    rows = pa.BufferOutputStream()
    csv.write_csv(table, rows, csv.WriteOptions(include_header=False, quoting_style="none"))
    return memoryview(rows.getvalue())
