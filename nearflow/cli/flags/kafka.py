"""The flags that say how to reach Kafka, and how to read a source topic there."""

from typing import Any

import click

from nearflow.cli.flags.groups import group, refuse, secret, setting
from nearflow.schemas.inputs import SourceTopic
from nearflow.schemas.kafka import SASL_MECHANISMS, SECURITY_PROTOCOLS, KafkaSettings

_SOURCE_FLAGS = (
    setting("--source-topic", metavar="NAME", help="Read edges from this topic of your own."),
    setting(
        "--user-field",
        default="user",
        metavar="PATH",
        help="Field of its messages that holds the user; a.b for a nested one.",
    ),
    setting("--item-field", default="item", metavar="PATH", help="Field that holds the item."),
    setting(
        "--weight-field",
        metavar="PATH",
        help="Field that holds the weight; by default weight, if there is one.",
    ),
    setting(
        "--time-field",
        metavar="PATH",
        help="Field that holds the time; by default time, if there is one.",
    ),
    secret(
        "--schema-registry",
        metavar="URL",
        help="Schema Registry for its messages. If the URL holds a login, prefer the variable.",
    ),
)


def _source(source_topic: str | None, **details: Any) -> SourceTopic | None:
    if source_topic is None:
        refuse(details, "needs --source-topic.")
        return None
    return SourceTopic(source_topic, registry_url=details.pop("schema_registry"), **details)


source_topic_options = group("source", _SOURCE_FLAGS, _source)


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
    secret(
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


def _kafka(kafka: str | None, **details: Any) -> KafkaSettings | None:
    if kafka is None:
        refuse(details, "needs --kafka.")
        return None
    return KafkaSettings(kafka, **{n.removeprefix("kafka_"): v for n, v in details.items()})


kafka_options = group("kafka", _FLAGS, _kafka)
