"""The `nearflow` command, and the one place where a failure becomes a message and an exit code.

Commands import what is heavy only when they run, so that `--help` is instant.
"""

import sys
from contextlib import suppress
from typing import NoReturn

import click
import msgspec
from msgspec.structs import replace

from nearflow import __version__
from nearflow.cli.commands.amend import erase, rename
from nearflow.cli.commands.bench import bench
from nearflow.cli.commands.broker import broker
from nearflow.cli.commands.copy import backup, export
from nearflow.cli.commands.demo import demo
from nearflow.cli.commands.evaluate import evaluate
from nearflow.cli.commands.follow import follow
from nearflow.cli.commands.generate import generate
from nearflow.cli.commands.job import job
from nearflow.cli.commands.neighbours import neighbours
from nearflow.cli.commands.replay import replay
from nearflow.cli.commands.search import search
from nearflow.cli.commands.serve import serve
from nearflow.cli.commands.stats import stats
from nearflow.cli.commands.tag import tag
from nearflow.cli.commands.top import top
from nearflow.cli.commands.trim import trim
from nearflow.schemas.errors import BadInput, NearflowError, refusal_of


@click.group(
    commands=[
        *(serve, demo, broker, trim, generate, bench),
        *(replay, follow, tag, rename, erase),
        *(top, search, neighbours, stats, evaluate, job, export, backup),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="nearflow %(version)s")
def nearflow() -> None:
    """Live random-walk proximity on a stream of edges between users and items.

    \b
    Examples:
      nearflow demo                              watch answers change on a generated wiki
      nearflow top --file edits.csv --item Tea   ask a file
      nearflow serve                             start a server, then:
      nearflow replay edits.csv
      nearflow top --item Tea
    """


def main() -> NoReturn:
    try:
        sys.exit(nearflow.main(prog_name="nearflow", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        hint = f"Try '{context.command_path} --help'." if context else None
        kind = BadInput if isinstance(error, click.UsageError) else NearflowError
        _fail(kind(error.format_message()), hint)
    except (click.Abort, KeyboardInterrupt):
        _fail(NearflowError("interrupted"))
    except NearflowError as error:
        _fail(error)
    except MemoryError:
        _fail(NearflowError("out of memory"))
    except OSError as error:
        _fail(NearflowError(str(error)))


def _fail(error: NearflowError, hint: str | None = None) -> NoReturn:
    from nearflow.cli.console import note, printable

    note(f"Error: {error}", "red")
    if hint:
        note(hint)
    if "--json" in sys.argv:
        document = {"error": replace(refusal_of(error).error, message=printable(str(error)))}
        with suppress(OSError):
            click.echo(msgspec.json.encode(document))
    sys.exit(error.exit_code)
