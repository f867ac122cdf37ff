"""`nearflow job list`, `status`, `cancel` and `remove`: the jobs that a server has."""

from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click
import msgspec

from nearflow.cli.flags.access import token_option
from nearflow.cli.flags.engine import json_option, url_option
from nearflow.cli.flags.groups import together
from nearflow.schemas.control import STATUSES, CommandStatus, JobFilter, Outcome

if TYPE_CHECKING:
    from nearflow.protocol import Request

SHOWN = 20

_server_flags = together((json_option, url_option, token_option))


@click.command("list")
@click.option("--status", type=click.Choice(STATUSES), help="Only jobs in this state.")
@click.option(
    "-k",
    type=click.IntRange(1),
    help=f"At most this many. By default the table has the unfinished jobs and {SHOWN} others.",
)
@_server_flags
def list_jobs(
    status: CommandStatus | None, k: int | None, as_json: bool, url: str, token: str | None
) -> None:
    """List a server's jobs, newest first."""
    from nearflow import protocol
    from nearflow.cli.console import note, stdout
    from nearflow.cli.job_tables import jobs_table

    listed = _ask(protocol.jobs(JobFilter(status, k)), url, token)
    if as_json:
        click.echo(msgspec.json.encode(listed))
        return
    recent = {each.id for each in [job for job in listed.jobs if job.finished][: k or SHOWN]}
    if shown := [job for job in listed.jobs if job.id in recent or not job.finished]:
        stdout.print(jobs_table(shown))
    else:
        note(f"The server has no {status + ' ' if status else ''}jobs.")
    if more := len(listed.jobs) - len(shown):
        note(f"And {more:,} older ones, which -k shows.")


@click.command()
@click.argument("id")
@click.option("--out", metavar="FILE", help="Save the job's output, in the format that it has.")
@_server_flags
def status(id: str, out: str | None, as_json: bool, url: str, token: str | None) -> None:
    """Say how far a job has come, or show its result."""
    from nearflow import protocol
    from nearflow.cli import job_tables, job_target
    from nearflow.schemas.jobs import Completed

    if out == "-" and as_json:
        raise click.UsageError("--json and --out - cannot both have standard output")
    outcome = _ask(protocol.job_status(id), url, token)
    if out is not None:
        job_target.collect(outcome, out, url, token)
    if outcome.job and outcome.result is not None and not as_json:
        job_tables.report(outcome.job, Completed.of(outcome), as_json, aside=out == "-")
    else:
        _tell(outcome, as_json, job_tables.state_of)


@click.command()
@click.argument("id")
@_server_flags
def cancel(id: str, as_json: bool, url: str, token: str | None) -> None:
    """Stop a job that is queued or running."""
    from nearflow import protocol
    from nearflow.cli.job_tables import state_of

    _tell(_ask(protocol.cancel_job(id), url, token), as_json, state_of)


@click.command()
@click.argument("id")
@_server_flags
def remove(id: str, as_json: bool, url: str, token: str | None) -> None:
    """Stop a job, delete its output, and take it off the list."""
    from nearflow import protocol

    _tell(_ask(protocol.remove_job(id), url, token), as_json, lambda _: "removed")


COMMANDS = list_jobs, status, cancel, remove


def _ask(request: "Request[Any]", url: str, token: str | None) -> Any:
    from nearflow.session import Session

    with closing(Session(url, token)) as session:
        return session.call(request)


def _tell(outcome: Outcome, as_json: bool, state: Callable[[Outcome], str]) -> None:
    from nearflow.cli.console import printable

    line = printable(f"Job {outcome.id} ({outcome.job}): {state(outcome)}")
    click.echo(msgspec.json.encode(outcome) if as_json else line)
