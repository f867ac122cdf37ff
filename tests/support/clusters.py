"""Start `nearflow serve` roles on Kafka, and read and write its topics as an outsider."""

import json
import time
from contextlib import closing, contextmanager

from commands import serve
from kafka import TopicPartition
from servers import get

from nearflow.services.kafka.clients import consumer, producer
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.post import Post
from nearflow.services.kafka.topics import ensure_topics
from nearflow.services.kafka.topology import Topology


def roles(kafka, *names, flags=()):
    arguments = [word for name in names for word in ("--role", name)]
    return serve("--kafka", kafka.servers, "--kafka-prefix", kafka.prefix, *arguments, *flags)


@contextmanager
def context_of(kafka):
    """Yield what the roles of a process share, for a test that runs part of one itself."""
    layout, failures = ensure_topics(kafka), []
    with (
        closing(Post(kafka)) as post,
        closing(Topology(kafka, layout, None, post.renew, failures.append)) as topology,
    ):
        yield Context(kafka, topology, post, failures.append)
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


def produce(kafka, topic, *values):
    """Return the position after the last value. All but bytes and None are sent as JSON."""
    with closing(producer(kafka)) as client:
        values = [
            v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for v in values
        ]
        sent = [client.send(kafka.topic(topic), value, key=b"k") for value in values]
        return sent[-1].get().offset + 1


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
