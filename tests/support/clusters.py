"""Start `nearflow serve` roles on Kafka, and read and write its topics as an outsider."""

import json
import time
from contextlib import closing, contextmanager

from commands import serve
from kafka import KafkaConsumer, TopicPartition
from kafka.admin import ConfigResource
from servers import get, served

from nearflow.services.kafka.clients import admin, producer, security
from nearflow.services.kafka.cluster import Cluster
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.process import ProcessPlan
from nearflow.services.kafka.topics import ensure_topics
from nearflow.services.kafka.topology import Topology
from nearflow.services.kafka.transport import Transport


def roles(kafka, *names, flags=()):
    arguments = [word for name in names for word in ("--role", name)]
    return serve("--kafka", kafka.servers, "--kafka-prefix", kafka.prefix, *arguments, *flags)


@contextmanager
def running(kafka, *names, failures=None, **part):
    """Yield the URL of some roles in this process. Unless `failures` takes it, none may fail."""
    heard = [] if failures is None else failures
    part = ProcessPlan(kafka, roles=names or ("source", "split", "subgraph", "scoreacct"), **part)
    with closing(Cluster(part, heard.append)) as cluster, served(cluster) as url:
        yield url
    assert failures is not None or not heard


@contextmanager
def context_of(kafka):
    """Yield what the roles of a process share, for a test that runs part of one itself."""
    layout, failures = ensure_topics(kafka), []
    with (
        closing(Transport(kafka)) as transport,
        closing(Topology(kafka, layout, None, transport.renew, failures.append)) as topology,
    ):
        yield Context(kafka, topology, transport, failures.append)
    assert not failures


def eventually(look, seconds=90):
    """Return the first true value of `look`."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def until_ready(url):
    eventually(lambda: get(url, "/readyz")[0] == 200)


def consumer(kafka, **options):
    return KafkaConsumer(
        bootstrap_servers=kafka.addresses, **security(kafka), enable_auto_commit=False, **options
    )


def produce(kafka, topic, *values):
    """Return the position after the last value. All but bytes and None are sent as JSON."""
    with closing(producer(kafka)) as client:
        values = [
            v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values
        ]
        sent = [client.send(kafka.topic(topic), value, key=b"k") for value in values]
        return sent[-1].get().offset + 1


def send(kafka, name, partition, *values):
    """Write JSON, or bytes, to one partition of any topic. Return the last offset plus 1."""
    with closing(producer(kafka)) as client:
        values = [v if isinstance(v, bytes) else json.dumps(v).encode() for v in values]
        sent = [client.send(name, value, partition=partition) for value in values]
        return sent[-1].get().offset + 1


def administer(kafka, action, *arguments, **options):
    with closing(admin(kafka)) as client:
        return getattr(client, action)(*arguments, **options)


def create(kafka, name, partitions=1, configs=()):
    shape = {"num_partitions": partitions, "replication_factor": 1, "configs": dict(configs)}
    administer(kafka, "create_topics", {name: shape}, wait_for_metadata=True)
    return name


def delete(kafka, name):
    administer(kafka, "delete_topics", [name])
    eventually(lambda: name not in administer(kafka, "list_topics"))


def settings_of(kafka, name):
    """Return the settings that a topic does not leave to the broker."""
    config = administer(kafka, "describe_configs", [ConfigResource("TOPIC", name)])["topic"][name]
    return {key: entry["value"] for key, entry in config.items()}


def grow(kafka, name, partitions):
    administer(kafka, "create_partitions", {name: partitions})
    eventually(
        lambda: len(administer(kafka, "describe_topics", [name])[0]["partitions"]) == partitions
    )


def trim(kafka, name, partition=0, offset=-1):
    """Delete a partition's records before an offset, or all of them."""
    administer(kafka, "delete_records", {TopicPartition(name, partition): offset})


def stats(url, after=0):
    """Return the stats, or nothing while there are none."""
    status, document = get(url, f"/v1/stats?after={after}")
    return document if status == 200 else {}


def documents(kafka, topic, enough):
    """Read a public topic from its start until `enough` accepts the documents so far."""
    partition, found = TopicPartition(kafka.topic(topic), 0), []
    with closing(consumer(kafka)) as client:
        client.assign([partition])
        client.seek(partition, 0)

        def more():
            found.extend(json.loads(r.value) for r in client.poll(200).get(partition, []))
            return enough(found)

        eventually(more)
    return found
