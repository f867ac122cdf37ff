"""The settings topic: which settings a graph belongs to.

A role claims its settings when it counts the graph's first write. The first claim holds, and a
role that disagrees with it refuses to run. Only a claim that says it `replaces` one does so.
"""

from contextlib import suppress
from hashlib import sha256
from typing import NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from nearflow.schemas.errors import BadInput
from nearflow.schemas.inputs import SourceInput, SourceTopic
from nearflow.schemas.kafka import KafkaSettings
from nearflow.schemas.settings import Shape
from nearflow.services.kafka.consumer import read_range


class Claim(Struct, frozen=True, kw_only=True):
    graph: str
    """The id of the edges topic."""
    replaces: bool = False


class EngineClaim(Claim, frozen=True, tag="engine"):
    shape: Shape
    restart: float

    def require(self, wanted: "EngineClaim") -> None:
        self.shape.require(wanted.shape, "a new --kafka-prefix")
        if wanted.restart != self.restart and not wanted.replaces:
            raise BadInput(
                f"the graph was made with --restart {self.restart:g}, and cannot go on with "
                f"--restart {wanted.restart:g}; start it as before, or add --change-settings"
            )


class SourceClaim(Claim, frozen=True, tag="source"):
    source: SourceInput | None


class Claims(NamedTuple):
    engine: EngineClaim | None = None
    source: SourceInput | None = None


def read_claims(kafka: KafkaSettings, graph: str, first: int, end: int) -> Claims:
    claims = Claims()
    for record in read_range(kafka, "settings", first, end):
        with suppress(msgspec.DecodeError, ValueError, RecursionError):
            claim = msgspec.json.decode(record.value or b"", type=EngineClaim | SourceClaim)
            if claim.graph != graph:
                continue
            if isinstance(claim, EngineClaim):
                if claim.replaces or not claims.engine:
                    claims = claims._replace(engine=claim)
            elif claim.replaces or not claims.source:
                claims = claims._replace(source=claim.source)
    return claims


def require_source(claimed: SourceInput | None, wanted: SourceTopic | None) -> None:
    if claimed and claimed.topic != (wanted and replace(wanted, registry_url=None)):
        raise BadInput(
            f"the graph was made with {_flags(claimed.topic)}, and cannot go on with "
            f"{_flags(wanted)}; start it as before, or add --change-settings"
        )


def source_input(topic: SourceTopic, topic_id: str, claimed: SourceInput | None) -> SourceInput:
    """Keep the label of a topic that has been counted from, so that none of it is read again.

    Until then the label follows the fields: messages that wrong ones rejected get another chance.
    """
    public = replace(topic, registry_url=None)
    if claimed and claimed.topic_id == topic_id:
        label = claimed.label
    else:
        described = msgspec.json.encode([topic_id, public, bool(topic.registry_url)])
        label = sha256(described).hexdigest()[:8]
    return SourceInput(label, public, topic_id, bool(topic.registry_url))


def _flags(topic: SourceTopic | None) -> str:
    if topic is None:
        return "no --source-topic"
    fields = {part: getattr(topic, f"{part}_field") for part in ("user", "item", "weight", "time")}
    flags = [f"--{part}-field {field}" for part, field in fields.items() if field]
    return " ".join([f"--source-topic {topic.name}", *flags])
