"""The flags that say how to reach Kafka."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from nearflow.cli.flags.engine import setting
from nearflow.schemas.kafka import SASL_MECHANISMS, SECURITY_PROTOCOLS, KafkaSettings

T = TypeVar("T")

_PEM = {"type": click.Path(dir_okay=False), "metavar": "FILE"}
_FLAGS = (
    setting("--kafka", metavar="HOST:PORT", help="Kafka brokers, with commas between them."),
    setting("--kafka-prefix", default="nearflow", metavar="NAME", help="Start of topic names."),
    setting(
        "--kafka-security-protocol",
        type=click.Choice(SECURITY_PROTOCOLS),
        default="PLAINTEXT",
        help="Whether to use TLS, a login, or both.",
    ),
    setting(
        "--kafka-sasl-mechanism",
        type=click.Choice(SASL_MECHANISMS),
        default="PLAIN",
        help="How to log in.",
    ),
    setting("--kafka-username", metavar="NAME", help="SASL user."),
    setting(
        "--kafka-password",
        metavar="SECRET",
        help="SASL password. Prefer the variable: other users can see a flag.",
    ),
    setting("--kafka-ca-file", **_PEM, help="Authorities to trust; by default the system's."),
    setting("--kafka-cert-file", **_PEM, help="Client certificate."),
    setting("--kafka-key-file", **_PEM, help="Key of the client certificate."),
    setting(
        "--kafka-replication-factor",
        type=int,
        metavar="N",
        help="Replicas of new topics; by default 3, or as many as there are brokers.",
    ),
)
_DETAILS = [name for name in KafkaSettings.__struct_fields__ if name != "servers"]


def kafka_options(command: Callable[..., T]) -> Callable[..., T]:
    """Add Kafka's flags to a command, which receives `kafka`: settings, or None without --kafka."""

    @functools.wraps(command)
    def with_kafka(*args: Any, kafka: str | None, **keywords: Any) -> T:
        details = {name: keywords.pop(f"kafka_{name}") for name in _DETAILS}
        if kafka is None:
            _refuse_details()
        settings = None if kafka is None else KafkaSettings(kafka, **details)
        return command(*args, kafka=settings, **keywords)

    for flag in reversed(_FLAGS):
        flag(with_kafka)
    return with_kafka


def _refuse_details() -> None:
    context = click.get_current_context()
    for name in _DETAILS:
        if context.get_parameter_source(f"kafka_{name}") is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--kafka-{name.replace('_', '-')} needs --kafka.", context)
