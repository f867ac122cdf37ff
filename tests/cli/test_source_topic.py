import click
import pytest
from click.testing import CliRunner

from nearflow.cli.flags.kafka import source_topic_options
from nearflow.schemas.errors import BadInput
from nearflow.schemas.inputs import SourceTopic


@click.command()
@source_topic_options
def command(source):
    return source


def run(*arguments, **env):
    options = {"env": env, "standalone_mode": False, "catch_exceptions": False}
    return CliRunner().invoke(command, arguments, **options).return_value


def test_without_a_topic_there_is_no_source():
    assert run() is None
    assert run(NEARFLOW_USER_FIELD="who") is None


def test_flags_and_variables_make_the_source():
    assert run("--source-topic", "clicks") == SourceTopic("clicks")
    flags = "--user-field", "who.id", "--item-field", "page", "--weight-field", "n"
    variables = {
        "NEARFLOW_SOURCE_TOPIC": "clicks",
        "NEARFLOW_TIME_FIELD": "at",
        "NEARFLOW_SCHEMA_REGISTRY": "https://key:secret@127.0.0.1/apis",
    }
    assert run(*flags, **variables) == SourceTopic(
        "clicks", "who.id", "page", "n", "at", "https://key:secret@127.0.0.1/apis"
    )


@pytest.mark.parametrize(
    "flag", ["--user-field", "--item-field", "--weight-field", "--time-field", "--schema-registry"]
)
def test_a_detail_without_the_topic_is_a_usage_error(flag):
    with pytest.raises(click.UsageError, match=f"{flag} needs --source-topic"):
        run(flag, "x")


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--source-topic", "no good", "topic's name must be"),
        ("--item-field", "", "item field cannot be empty"),
        ("--schema-registry", "127.0.0.1:8081", "URL must be"),
        ("--schema-registry", "http://key:12/34@127.0.0.1", "URL must be"),
    ],
)
def test_a_bad_value_is_refused(flag, value, cause):
    with pytest.raises(BadInput, match=cause):
        run("--source-topic", "clicks", flag, value)
