"""The input flags reach a command as one checked ReadOptions."""

from datetime import date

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


def test_python_keywords_give_the_options_that_the_flags_give():
    options = ReadOptions.of(
        namespace=0,
        wiki="enwiki",
        user_column=2,
        no_header=True,
        since=date(2024, 3, 1),
        until=None,
    )
    assert options == ReadOptions(
        namespaces=(0,), wikis=("enwiki",), user_column="2", header=False, since="2024-03-01"
    )
    assert ReadOptions.of(namespaces=[0, 14], wikis={"a"}) == ReadOptions.of(
        namespace=range(0, 15, 14), wiki=["a"]
    )


def test_every_flag_is_a_keyword():
    flags = click.command()(input_options(lambda reading: None)).params
    names = [name[2:].replace("-", "_") for f in flags for name in (*f.opts, *f.secondary_opts)]
    assert ReadOptions.of(**dict.fromkeys(names)) == ReadOptions()


def test_an_unknown_keyword_is_bad_input_and_a_type_error():
    with pytest.raises(TypeError, match="did you mean 'user_column'") as error:
        ReadOptions.of(user_col="a")
    assert isinstance(error.value, BadInput)


@pytest.mark.parametrize(
    "keywords",
    [{"namespace": "Talk"}, {"date_order": "ymd"}, {"format": "xlsx"}, {"where": "stars>=4"}],
)
def test_a_keyword_with_a_wrong_value_is_named(keywords):
    with pytest.raises(BadInput, match=next(iter(keywords))):
        ReadOptions.of(**keywords)
