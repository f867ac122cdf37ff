"""The input flags reach a command as one checked ReadOptions."""

import click
import pytest
from click.testing import CliRunner

from nearflow.cli.flags.reading import input_options
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", ReadOptions()),
        (
            "--user-column 2 --quote | --no-header",
            ReadOptions(user_column="2", quote="|", header=False),
        ),
    ],
)
def test_flags_become_options_beside_the_commands_own(flags, expected):
    received = []

    @click.command()
    @click.option("--above", default=1)
    @input_options
    @click.option("--below", default=2)
    def command(above, below, reading):
        received.append((above, below, reading))

    CliRunner().invoke(command, flags.split(), catch_exceptions=False)
    assert received == [(1, 2, expected)]


@pytest.mark.parametrize(
    "options",
    [
        {"quote": "<>"},
        {"delimiter": "\n"},
        {"delimiter": ";", "quote": ";"},
        {"encoding": "klingon"},
        {"encoding": "base64"},
    ],
)
def test_options_that_cannot_work_are_refused(options):
    with pytest.raises(BadInput, match=f"--{next(iter(options))}"):
        ReadOptions(**options)
