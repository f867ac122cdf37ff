"""`nearflow top --watch`: show an answer as it changes, until Ctrl-C."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import click
import msgspec

from nearflow.cli.query_target import FileTarget, ServerTarget
from nearflow.schemas.answers import Answer
from nearflow.schemas.errors import refusal_of
from nearflow.schemas.query import Query, Side

if TYPE_CHECKING:
    from rich.console import RenderableType

    from nearflow.services.standing_query import AnswerOrError


def show_changes(query: Query, target: ServerTarget | FileTarget, as_json: bool) -> None:
    if not isinstance(target, ServerTarget):
        raise click.UsageError("--watch needs a server, and cannot be used with --file")
    with suppress(KeyboardInterrupt), target.session() as session:
        outcomes = session.watch(query)
        if as_json:
            _print_documents(outcomes)
        else:
            _print_tables(outcomes, query.to)


def _print_documents(outcomes: Iterator["AnswerOrError"]) -> None:
    for outcome in outcomes:
        document = outcome if isinstance(outcome, Answer) else refusal_of(outcome)
        click.echo(msgspec.json.encode(document))


def _print_tables(outcomes: Iterator["AnswerOrError"], side: Side) -> None:
    from rich.live import Live

    from nearflow.cli.console import stdout

    if not stdout.is_terminal or stdout.is_dumb_terminal:
        for outcome in outcomes:
            stdout.print(_view(outcome, side))
        return
    with Live(console=stdout, auto_refresh=False) as live:
        for outcome in outcomes:
            live.update(_view(outcome, side), refresh=True)


def _view(outcome: "AnswerOrError", side: Side) -> "RenderableType":
    from rich.text import Text

    from nearflow.cli.console import answer_table, caveats, printable

    if not isinstance(outcome, Answer):
        return Text(printable(f"Waiting: {outcome}"), "yellow")
    table = answer_table(outcome, side)
    table.caption = Text(printable(" ".join(caveats(outcome)))) or None
    return table
