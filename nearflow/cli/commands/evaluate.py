"""`nearflow evaluate`: how well the answers predict edges that were held out."""

import time
from typing import TYPE_CHECKING, Any

import click
import msgspec

from nearflow.cli.flags.engine import json_option, walk_options
from nearflow.cli.flags.groups import typed
from nearflow.cli.flags.reading import input_options
from nearflow.schemas.errors import BadInput
from nearflow.schemas.limits import MAX_K
from nearflow.schemas.reading import ReadOptions
from nearflow.schemas.settings import Settings

if TYPE_CHECKING:
    from nearflow.analysis.holdout import Holdout

FEW_USERS = 100


@click.command(context_settings={"show_default": True})
@click.argument("path", metavar="FILE")
@click.option("--test", metavar="FILE", help="Edges to predict. By default, part of FILE.")
@click.option("-k", type=click.IntRange(1, MAX_K), default=20, help="Results for each user.")
@click.option("--tune", is_flag=True, help="First choose --restart and --discount, unless given.")
@click.option(
    "--holdout",
    "share",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.2,
    metavar="SHARE",
    help="The share to hold out, for testing and for tuning.",
)
@click.option("--users", type=click.IntRange(1), metavar="N", help="Ask about a random N users.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="S", help="For random choices.")
@json_option
@input_options
@walk_options
def evaluate(
    path: str,
    test: str | None,
    k: int,
    tune: bool,
    share: float,
    users: int | None,
    seed: int,
    as_json: bool,
    reading: ReadOptions,
    settings: Settings,
) -> None:
    """Measure recall and NDCG of each user's top k unseen items, beside the most popular ones.

    Without --test it holds out the latest edges, or a random share if they have no times.
    --tune looks at the training edges alone.

    \b
    Examples:
      nearflow evaluate orders.csv --tune
      nearflow evaluate train.csv --test test.csv -k 10 --discount 0.3 --json
    """
    from nearflow.analysis.evaluation import Evaluation
    from nearflow.analysis.holdout import Holdout, hold_out
    from nearflow.cli.console import prepare_kernels, progress
    from nearflow.cli.query_target import FileTarget

    began, log = time.monotonic(), list(FileTarget((path,), reading, settings, False).batches())
    tested = test and list(FileTarget((test,), reading, Settings()).batches())
    prepare_kernels()
    split = (
        hold_out(log, share, seed) if test is None else Holdout(log, tested or [], "the test file")
    )
    evaluation = Evaluation(*split[:2], settings, k, only_new=test is None)
    report: dict[str, Any] = {"restart": settings.restart, "discount": settings.discount}
    if tune:
        report = _tuned(hold_out(split.training, share, seed), settings, k, users, seed)
    if users:
        evaluation.keep_sample(users, seed)
    with progress("Testing") as update:
        marks = evaluation.walk(report["restart"], report["discount"], update)
    report = marks.means() | report
    report |= {"baseline": evaluation.most_popular().means(), "k": k}
    report |= {"users": len(evaluation.wanted), "test": split.method}
    report["flags"] = f"--restart {report['restart']:g} --discount {report['discount']:g}"
    report["seconds"] = time.monotonic() - began
    if as_json:
        click.echo(msgspec.json.encode(report))
    else:
        _show(report)


def _tuned(
    split: "Holdout", settings: Settings, k: int, users: int | None, seed: int
) -> dict[str, Any]:
    from nearflow.analysis.evaluation import Evaluation, Marks
    from nearflow.analysis.tuning import DISCOUNTS, RESTARTS, Choice, Tuner, users_to_ask
    from nearflow.cli.console import note, progress

    try:
        validation = Evaluation(*split[:2], settings, k, only_new=True)
    except BadInput as error:
        raise BadInput(f"the training edges are too few to tune on: {error}") from None
    validation.keep_sample(users or users_to_ask(validation.graph.edge_count()), seed)
    note(f"Tuning on {len(validation.wanted):,} users. Held out of training: {split.method}.")

    def measure(choice: Choice) -> Marks:
        name = f"restart {choice.restart:g}, discount {choice.discount:g}"
        with progress(name) as update:
            marks = validation.walk(*choice, update)
        note(f"{name}: recall {marks.recall.mean():.4f}", "dim")
        return marks

    restarts = [settings.restart] if typed("restart") else RESTARTS
    tuner = Tuner(measure, restarts, [settings.discount] if typed("discount") else DISCOUNTS)
    chosen = tuner.tune(settings.restart)._asdict()
    trials = [choice._asdict() | marks.means() for choice, marks in tuner.trials.items()]
    tuning = {"users": len(validation.wanted), "validation": split.method, "trials": trials}
    return chosen | {"tuning": tuning}


def _show(report: dict[str, Any]) -> None:
    from rich import box
    from rich.table import Table

    from nearflow.cli.console import note, stdout

    note(f"Tested {report['users']:,} users on {report['test']}.")
    if report["users"] < FEW_USERS:
        note("With so few users, these figures are largely chance.", "yellow")
    table = Table("", f"recall@{report['k']}", f"NDCG@{report['k']}", box=box.SIMPLE_HEAD)
    walk = f"restart {report['restart']:g}, discount {report['discount']:g}"
    for name, marks in ((walk, report), ("most popular", report["baseline"])):
        table.add_row(name, f"{marks['recall']:.4f}", f"{marks['ndcg']:.4f}")
    stdout.print(table)
    if "tuning" in report:
        click.echo(f"Serve with: nearflow serve {report['flags']}")
