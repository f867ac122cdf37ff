"""Topics that somebody else made, and brokers that refuse or hide settings."""

import uuid

import pytest
from clusters import administer, create, delete, settings_of
from kafka import errors

from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka import topics
from nearflow.services.kafka.topics import MAX_INTERNAL_BYTES, check_source_topic, ensure_topics

DEFAULTS = {
    "cleanup.policy": "delete",
    "retention.ms": "604800000",
    "retention.bytes": "-1",
    "max.message.bytes": "1048588",
    "min.insync.replicas": "1",
}


class Managed:
    """The admin client of a cluster of three brokers with rules of its own."""

    def __init__(self):
        self.topics, self.refused, self.hidden = {}, set(), set()
        self.refusal, self.failure = errors.PolicyViolationError, None

    def close(self):
        pass

    def describe_cluster(self):
        return {"brokers": [1, 2, 3]}

    def describe_topics(self, names):
        partition = {"replica_nodes": [1, 2, 3]}
        return [
            {"name": name, "error_code": 0, "partitions": [partition] * (name in self.topics)}
            for name in names
        ]

    def create_topics(self, shapes, raise_errors):
        answers = []
        for name, shape in shapes.items():
            refused = self.refused & {"topics", *shape["configs"]}
            if not refused:
                self.topics[name] = dict(shape["configs"])
            code = self.refusal.errno if refused else 0
            answers.append({"name": name, "error_code": code, "error_message": "not on this plan"})
        return {"topics": answers}

    def describe_configs(self, resources, config_filter):
        if self.failure:
            raise self.failure
        name = resources[0].name
        entries = {
            key: {"value": value, "config_source": source}
            for source, config in [
                ("DEFAULT_CONFIG", DEFAULTS),
                ("DYNAMIC_TOPIC_CONFIG", self.topics[name]),
            ]
            for key, value in config.items()
            if key not in self.hidden
        }
        return {"topic": {name: entries}}

    def alter_configs(self, resources, raise_on_unknown):
        (resource,) = resources
        if "alter" in self.refused:
            raise errors.IncompatibleBrokerVersion("no AlterConfigs here")
        if self.refused & set(resource.configs):
            return {"topic": {resource.name: "PolicyViolationError"}}
        self.topics[resource.name] |= resource.configs
        return {"topic": {resource.name: "OK"}}


@pytest.fixture
def managed(monkeypatch):
    client = Managed()
    client.kafka = KafkaSettings("127.0.0.1:1", prefix=uuid.uuid4().hex)
    monkeypatch.setattr(topics, "admin", lambda kafka: client)
    return client


@pytest.fixture
def warnings(caplog):
    return lambda: [r.getMessage() for r in caplog.records if r.name == topics.log.name]


def test_edges_may_have_many_partitions_and_the_log_is_durable(kafka, warnings):
    create(kafka, kafka.topic("edges"), partitions=3)
    assert ensure_topics(kafka, lanes=2).lanes == 2
    durable = {"cleanup.policy": "delete", "retention.ms": "-1", "flush.messages": "1"}
    for name in map(kafka.topic, ["log", "settings"]):
        assert settings_of(kafka, name).items() >= durable.items()
        assert len(administer(kafka, "describe_topics", [name])[0]["partitions"]) == 1
    assert int(settings_of(kafka, kafka.topic("log"))["max.message.bytes"]) > MAX_INTERNAL_BYTES
    assert warnings() == []

    delete(kafka, kafka.topic("subgraph"))
    assert ensure_topics(kafka, lanes=3).lanes == 3


def test_finite_retention_is_kept_with_one_warning(kafka, warnings):
    create(kafka, kafka.topic("edges"), configs={"retention.ms": "86400000"})
    create(kafka, kafka.topic("log"), configs={"retention.bytes": "1000000000"})
    assert ensure_topics(kafka, lanes=1) == ensure_topics(kafka)
    edges, log = warnings()
    assert "retention.ms=86400000" in edges and edges.endswith("are lost; set retention.ms=-1")
    assert "cannot be rebuilt" in log and log.endswith("set retention.bytes=-1")


def test_a_real_broker_creates_a_topic_without_the_setting_that_it_refuses(
    kafka, warnings, monkeypatch
):
    monkeypatch.setitem(topics._DISPOSABLE, "segment.ms", "-5")
    ensure_topics(kafka, lanes=1)
    config = settings_of(kafka, kafka.topic("view"))
    assert config["retention.ms"] == "600000" and "segment.ms" not in config
    assert any(f"{kafka.topic('view')} was created without segment.ms=-5" in w for w in warnings())


@pytest.mark.parametrize("refusal", [errors.PolicyViolationError, errors.InvalidConfigurationError])
def test_only_the_refused_wishes_are_given_up(managed, warnings, refusal):
    managed.refused, managed.refusal = {"segment.ms", "max.message.bytes", "retention.ms"}, refusal
    ensure_topics(managed.kafka)
    edges = managed.kafka.topic("edges")
    kept = {"cleanup.policy": "delete", "retention.bytes": "-1", "min.insync.replicas": "2"}
    assert managed.topics[edges] == kept
    said = "\n".join(warnings())
    assert f"{edges} has retention.ms=604800000" in said
    assert f"{edges} has max.message.bytes=1048588, so large writes will be refused" in said


def test_a_broker_that_refuses_any_topic_gives_its_reason(managed):
    managed.refused = {"topics"}
    with pytest.raises(Unavailable, match=r"cannot create the topic .*edges: not on this plan"):
        ensure_topics(managed.kafka)


def test_a_hidden_setting_is_a_warning(managed, warnings):
    managed.hidden = {"min.insync.replicas"}
    ensure_topics(managed.kafka)
    assert ["does not show min.insync.replicas of" in w for w in warnings()] == [True] * 3


@pytest.mark.parametrize(
    "failure", [errors.IncompatibleBrokerVersion(), errors.ClusterAuthorizationFailedError()]
)
def test_a_broker_without_describe_configs_is_a_warning(managed, warnings, failure):
    managed.failure = failure
    ensure_topics(managed.kafka)
    assert ["cannot check" in w for w in warnings()] == [True] * 3


@pytest.mark.parametrize("failure", [errors.KafkaConnectionError(), errors.KafkaTimeoutError()])
def test_a_broker_that_went_away_is_not_taken_for_a_strict_one(managed, failure):
    managed.failure = failure
    with pytest.raises(Unavailable):
        ensure_topics(managed.kafka)


def test_a_broker_without_alter_configs_is_a_warning(managed, warnings):
    managed.topics[managed.kafka.topic("edges")], managed.refused = {}, {"alter"}
    ensure_topics(managed.kafka)
    remedies = [warning.rpartition("; set ")[2] for warning in warnings()]
    assert remedies == ["max.message.bytes=20971520", "min.insync.replicas=2", "retention.ms=-1"]


def test_a_compacted_log_is_refused(managed):
    managed.topics[managed.kafka.topic("log")] = {"cleanup.policy": "compact"}
    with pytest.raises(BadInput, match="log is compacted"):
        ensure_topics(managed.kafka)


@pytest.mark.parametrize(
    ("configs", "expected"),
    [
        ({"retention.ms": "-1"}, []),
        ({"retention.ms": "60000"}, ["has retention.ms=60000"]),
        ({"cleanup.policy": "compact"}, ["is compacted"]),
    ],
)
def test_a_source_topic_is_checked_and_left_alone(kafka, warnings, configs, expected):
    name = kafka.topic("clicks")
    create(kafka, name, partitions=2, configs=configs)
    before = settings_of(kafka, name)
    check_source_topic(kafka, name)
    assert all(part in said for part, said in zip(expected, warnings(), strict=True))
    assert settings_of(kafka, name) == before
    assert [
        topic for topic in administer(kafka, "list_topics") if topic.startswith(kafka.prefix)
    ] == [name]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("clicks", "does not exist"), ("no good", "does not exist"), ("log", "own topics")],
)
def test_a_source_topic_that_is_missing_or_ours_is_refused(kafka, name, cause):
    with pytest.raises(BadInput, match=cause):
        check_source_topic(kafka, kafka.topic(name))
    assert kafka.topic(name) not in administer(kafka, "list_topics")
