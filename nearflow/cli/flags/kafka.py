"""The flags that say how to reach Kafka."""

from typing import Any

import click

from nearflow.cli.flags.groups import group, refuse, setting
from nearflow.schemas.kafka import SASL_MECHANISMS, SECURITY_PROTOCOLS, KafkaSettings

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


def _kafka(kafka: str | None, **details: Any) -> KafkaSettings | None:
    if kafka is None:
        refuse(details, "needs --kafka.")
        return None
    return KafkaSettings(kafka, **{n.removeprefix("kafka_"): v for n, v in details.items()})


kafka_options = group("kafka", _FLAGS, _kafka)
