import click
import pytest
from click.testing import CliRunner
from rich.pretty import pretty_repr

from nearflow.cli.flags.kafka import kafka_options
from nearflow.schemas.errors import BadInput
from nearflow.schemas.kafka import KafkaSettings

LOGIN = {"security_protocol": "SASL_SSL", "username": "ann", "password": "hunter2"}


def parse(*arguments, **variables):
    command = click.command()(kafka_options(lambda kafka: kafka))
    options = {"env": variables, "standalone_mode": False, "catch_exceptions": False}
    return CliRunner().invoke(command, arguments, **options).return_value


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"servers": "kafka"}, "HOST:PORT"),
        ({"servers": "kafka://a:9092"}, "HOST:PORT"),
        ({"servers": "a:1,b:70000"}, "'b:70000'"),
        ({"prefix": "my topics"}, "prefix"),
        ({"replication_factor": 0}, "replication factor"),
        ({"security_protocol": "SASL_SSL", "username": "ann"}, "username and password"),
        ({"username": "ann", "password": "hunter2"}, "needs the security protocol"),
        ({"ca_file": "ca.pem"}, "need the security protocol"),
        ({"security_protocol": "SSL", "key_file": "key.pem"}, "certificate file"),
    ],
)
def test_wrong_or_idle_settings_are_refused(fields, cause):
    with pytest.raises(BadInput, match=cause):
        KafkaSettings(**{"servers": "a:1", **fields})


def test_the_password_is_never_shown():
    settings = KafkaSettings("a:1", **LOGIN)
    assert "hunter2" not in f"{settings} {settings!r} {pretty_repr(settings)}"


def test_flags_and_variables_make_the_settings():
    variables = {f"NEARFLOW_KAFKA_{name.upper()}": value for name, value in LOGIN.items()}
    settings = parse("--kafka", "a:1, [::1]:2", "--kafka-prefix", "wiki", **variables)
    assert settings == KafkaSettings("a:1, [::1]:2", "wiki", **LOGIN)
    assert settings.addresses == ["a:1", "[::1]:2"]
    assert settings.topic("edges") == "wiki.edges"


def test_without_a_broker_a_flag_is_refused_but_a_variable_is_not():
    assert parse(NEARFLOW_KAFKA=None, NEARFLOW_KAFKA_PREFIX="wiki") is None
    with pytest.raises(click.UsageError, match="--kafka-prefix needs --kafka"):
        parse("--kafka-prefix", "wiki", NEARFLOW_KAFKA=None)
