"""The topics, and making sure that they exist in a shape that keeps nearflow's promises.

Only two things are needs: a topic must exist, and one that holds the graph's history must not be
compacted. Every setting is a wish, because managed brokers refuse some and hide others. Where a
wish is not met, a warning says what is at stake.
"""

import functools
import logging
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import combinations
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource, ConfigResourceType

from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.schemas.kafka import MAX_MESSAGE_BYTES, KafkaSettings
from nearflow.services.kafka.clients import REQUEST_SECONDS, Unreachable, admin, reaching

log = logging.getLogger(__name__)

LANES = 8
"""Partitions of a new subgraph topic: the most SubGraph workers that can share the work."""

MAX_INTERNAL_BYTES = 2**20

Config = dict[str, str]

_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1"}
_INTERNAL_SIZE = {"max.message.bytes": str(MAX_INTERNAL_BYTES + 2**12)}  # With room for framing.
_DISPOSABLE = {
    "cleanup.policy": "delete",
    "retention.ms": "600000",
    "segment.ms": "120000",
    **_INTERNAL_SIZE,
}
_DURABLE = {
    "edges": {"max.message.bytes": str(MAX_MESSAGE_BYTES)},
    "log": _INTERNAL_SIZE,
    "settings": {},
}
_LOST_TO_RETENTION = {
    "edges": "edges that are deleted before nearflow has read them are lost",
    "log": "the graph cannot be rebuilt once records that no snapshot holds are deleted",
    "settings": "the record of the graph's settings will be deleted, and they go unchecked",
}
_AT_STAKE = {
    "max.message.bytes": "large writes will be refused",
    "flush.messages": "a power cut can lose acknowledged writes",
    "min.insync.replicas": "the loss of one broker can lose acknowledged writes",
}
_REFUSALS = (
    errors.PolicyViolationError,
    errors.InvalidConfigurationError,
    errors.InvalidRequestError,
)


NAMES = (
    *_DURABLE,
    *("control", "results", "rejected", "tasks"),
    *("split", "subgraph", "view", "copies", "replies"),
)


class TopicLayout(NamedTuple):
    lanes: int
    """Partitions of the subgraph topic."""
    log_id: str
    """Tells this edges topic from any other of the same name, such as one deleted earlier."""


class _Shape(NamedTuple):
    replicas: int
    wishes: Config
    partitions: int = 1


def ensure_topics(kafka: KafkaSettings, lanes: int = LANES) -> TopicLayout:
    """Create the topics that are missing and check the rest. Processes may race to do so.

    `lanes` is how many partitions the subgraph topic gets, if it has to be created.
    """
    with closing(admin(kafka)) as client, reaching(kafka):
        replicas = kafka.replication_factor or min(3, len(client.describe_cluster()["brokers"]))
        plan = {kafka.topic(role): shape for role, shape in _shapes(replicas, lanes).items()}
        topics = _describe(client, list(plan))
        if missing := {name: shape for name, shape in plan.items() if name not in topics}:
            _create(client, missing)
            topics = _await_topics(client, list(plan))
        for role in _DURABLE:
            _adopt(client, role, topics[kafka.topic(role)])
        edges, subgraph = topics[kafka.topic("edges")], topics[kafka.topic("subgraph")]
        return TopicLayout(len(subgraph["partitions"]), str(edges.get("topic_id") or edges["name"]))


def check_source_topic(kafka: KafkaSettings, name: str) -> None:
    """Refuse a topic that cannot be a source, and warn if it drops messages. This only reads."""
    if name in map(kafka.topic, NAMES):
        raise BadInput(f"{name} is one of nearflow's own topics, so it cannot be the source topic")
    with closing(admin(kafka)) as client, reaching(kafka):
        (topic,) = client.describe_topics([name])
        if not topic["partitions"]:
            raise _absence(name, errors.for_code(topic["error_code"]))
        config = {key: entry["value"] for key, entry in _read_config(client, name).items()}
    policy = config.get("cleanup.policy", "delete")
    if hidden := [key for key in ("cleanup.policy", *_FOR_EVER) if key not in config]:
        _warn_unchecked(name, hidden, "that it keeps messages until nearflow has read them")
    if "compact" in policy:
        _warn(
            f"the topic {name} is compacted, so of the messages with one key, all but the last "
            "may be gone before nearflow reads them; set cleanup.policy=delete to count them all"
        )
    if "delete" in policy:
        _warn_of_retention(name, config, _LOST_TO_RETENTION["edges"])


def _absence(name: str, error: type[Exception]) -> Exception:
    if error is errors.TopicAuthorizationFailedError:
        return BadInput(f"this Kafka login may not see the source topic {name}; it needs Read")
    if error in (errors.UnknownTopicOrPartitionError, errors.InvalidTopicError):
        return BadInput(f"the source topic {name} does not exist, and nearflow never creates it")
    return Unavailable(f"cannot look up the source topic {name}: {error.__name__}")


def _shapes(replicas: int, lanes: int) -> dict[str, _Shape]:
    durable = {
        role: _Shape(replicas, {"cleanup.policy": "delete", **_durable_config(role, replicas)})
        for role in _DURABLE
    }
    return durable | {
        "control": _Shape(replicas, {}),
        "results": _Shape(replicas, {}),
        "rejected": _Shape(replicas, {}),
        "tasks": _Shape(replicas, {}, LANES),
        "split": _Shape(replicas, _DISPOSABLE),
        "subgraph": _Shape(replicas, _DISPOSABLE, lanes),
        "view": _Shape(replicas, _DISPOSABLE),
        "copies": _Shape(replicas, _DISPOSABLE),
        "replies": _Shape(replicas, _DISPOSABLE),
    }


def _durable_config(role: str, replicas: int) -> Config:
    """An acknowledged record is on disk, or on two machines."""
    safety = {"flush.messages": "1"} if replicas == 1 else {"min.insync.replicas": "2"}
    return _FOR_EVER | _DURABLE[role] | safety


def _describe(client: KafkaAdminClient, names: list[str]) -> dict[str, Any]:
    """The metadata of those of the topics that exist."""
    return {topic["name"]: topic for topic in client.describe_topics(names) if topic["partitions"]}


def _create(client: KafkaAdminClient, shapes: dict[str, _Shape]) -> None:
    """Create each topic with as many of its wishes as the broker grants."""
    for name, cause in _try_to_create(client, shapes).items():
        shape = shapes[name]
        for fewer in _subsets(shape.wishes):
            if not _try_to_create(client, {name: shape._replace(wishes=fewer)}):
                refused = {key: value for key, value in shape.wishes.items() if key not in fewer}
                _warn(f"the topic {name} was created without {_spelled(refused)}: {cause}")
                break
        else:
            raise Unavailable(f"cannot create the topic {name}: {cause}")


def _subsets(config: Config) -> Iterator[Config]:
    """The proper subsets, largest first. A refusal need not name the setting that it is about."""
    for size in reversed(range(len(config))):
        yield from map(dict, combinations(config.items(), size))


def _try_to_create(client: KafkaAdminClient, shapes: dict[str, _Shape]) -> dict[str, str]:
    """Return the topics whose settings the broker refused, with its reasons."""
    request = {
        name: {"num_partitions": partitions, "replication_factor": replicas, "configs": wishes}
        for name, (replicas, wishes, partitions) in shapes.items()
    }
    refused = {}
    for topic in client.create_topics(request, raise_errors=False)["topics"]:
        error = errors.for_code(topic["error_code"])
        cause = topic["error_message"] or error.__name__
        if error in _REFUSALS:
            refused[topic["name"]] = cause
        elif error not in (errors.NoError, errors.TopicAlreadyExistsError):
            raise Unavailable(f"cannot create the topic {topic['name']}: {cause}")
    return refused


def _await_topics(client: KafkaAdminClient, names: list[str]) -> dict[str, Any]:
    deadline = time.monotonic() + REQUEST_SECONDS
    while len(topics := _describe(client, names)) < len(names):
        if time.monotonic() > deadline:
            raise Unreachable(f"the topic {min(set(names) - set(topics))} did not appear")
        time.sleep(0.05)
    return topics


def _adopt(client: KafkaAdminClient, role: str, topic: dict[str, Any]) -> None:
    """Refuse a durable topic that is compacted, set what its owner left open, warn of the rest."""
    name, entries = topic["name"], _read_config(client, topic["name"])
    config = {key: entry["value"] for key, entry in entries.items()}
    if "compact" in config.get("cleanup.policy", ""):
        raise BadInput(
            f"the topic {name} is compacted, which drops records; set cleanup.policy=delete"
        )
    wishes = _durable_config(role, len(topic["partitions"][0]["replica_nodes"]))
    if hidden := [key for key in ("cleanup.policy", *wishes) if key not in config]:
        _warn_unchecked(name, hidden, "that it keeps every acknowledged write")
    for key, wish in wishes.items():
        if key not in config or _meets(key, config[key], wish):
            continue
        chosen = entries[key]["config_source"] == "DYNAMIC_TOPIC_CONFIG"
        if not chosen and _configure(client, name, {key: wish}):
            config[key] = wish
        elif stake := _AT_STAKE.get(key):
            _warn(f"the topic {name} has {key}={config[key]}, so {stake}; set {key}={wish}")
    _warn_of_retention(name, config, _LOST_TO_RETENTION[role])


def _meets(key: str, value: str, wish: str) -> bool:
    if key in _FOR_EVER:
        return value.startswith("-") or value == str(2**63 - 1)
    if key in ("max.message.bytes", "min.insync.replicas") and value.isdecimal():
        return int(value) >= int(wish)
    return value == wish


def _read_config(client: KafkaAdminClient, name: str) -> dict[str, Any]:
    """The settings of a topic that the broker shows, which may be none."""
    resource = ConfigResource(ConfigResourceType.TOPIC, name)
    try:
        described = client.describe_configs([resource], config_filter="all")
    except errors.KafkaError as error:
        _raise_if_passing(error)
        return {}
    entries = described.get("topic", {}).get(name, {})
    return {key: entry for key, entry in entries.items() if entry["value"] is not None}


def _configure(client: KafkaAdminClient, name: str, config: Config) -> bool:
    """Say whether the broker took the settings."""
    resource = ConfigResource(ConfigResourceType.TOPIC, name, config)
    try:
        return bool(client.alter_configs([resource], raise_on_unknown=False)["topic"][name] == "OK")
    except errors.KafkaError as error:
        _raise_if_passing(error)
        return False


def _raise_if_passing(error: Any) -> None:
    """A broker that is away has refused nothing."""
    if error.retriable or isinstance(error, errors.KafkaTimeoutError):
        raise error


def _warn_of_retention(name: str, config: Config, loss: str) -> None:
    finite = {key: config[key] for key in _FOR_EVER if not _meets(key, config.get(key, "-1"), "-1")}
    if finite:
        remedy = _spelled(dict.fromkeys(finite, "-1"))
        _warn(f"the topic {name} has {_spelled(finite)}, so {loss}; set {remedy}")


def _warn_unchecked(name: str, keys: list[str], promise: str) -> None:
    _warn(
        f"the broker does not show {', '.join(keys)} of the topic {name}, so nearflow cannot "
        f"check {promise}; check that yourself, or allow this login DescribeConfigs"
    )


@functools.cache
def _warn(message: str) -> None:
    """Say each thing once, though a process checks its topics many times."""
    log.warning("%s", message)


def _spelled(config: Config) -> str:
    return ", ".join(f"{key}={value}" for key, value in config.items())
