"""The agents do what they declare, and our overrides of Faust hold, on a real broker."""

import socket
import threading
from collections import defaultdict
from contextlib import closing
from dataclasses import replace

import psutil
import pytest
from aiokafka.cluster import ClusterMetadata
from clusters import (
    administer,
    context_of,
    documents,
    eventually,
    produce,
    running,
    send,
    until_ready,
)
from kafka import TopicPartition

from nearflow import Client, Unavailable
from nearflow.schemas.kafka import ROLES
from nearflow.services.kafka import agents
from nearflow.services.kafka.agent_runner import Agent, AgentRunner, Handler
from nearflow.services.kafka.clients import producer
from nearflow.services.kafka.transport import Transport

DECLARED = {each.name: each for each in vars(agents).values() if isinstance(each, Agent)}


class Recorder(Handler):
    """Keeps what it is given. `trouble` is raised in place of taking the value b"trouble"."""

    def __init__(self, *trouble):
        self.fetches, self.partitions, self.trouble = [], None, list(trouble)

    @property
    def values(self):
        return [value for fetch in self.fetches for value in fetch]

    def assigned(self, offsets):
        self.partitions = offsets

    def take(self, records):
        values = [record.value for record in records]
        if b"trouble" in values and self.trouble:
            raise self.trouble.pop()
        self.fetches.append(values)


@pytest.fixture
def context(kafka):
    with context_of(kafka) as context:
        yield context


def committed(kafka, group):
    offsets = administer(kafka, "list_group_offsets", kafka.topic(group))[kafka.topic(group)]
    at = offsets.get(TopicPartition(kafka.topic("tasks"), 0))
    return at.offset if at else 0


def test_each_role_is_an_agent_that_writes_only_the_topics_that_it_names(kafka, monkeypatch):
    written, produce_as_usual = defaultdict(set), Transport.produce

    def watched(transport, topic, records, wait=True):
        records = list(records)
        name = threading.current_thread().name.removeprefix("nearflow-").removesuffix("_0")
        written[name].update([topic] * len(records))
        return produce_as_usual(transport, topic, records, wait)

    monkeypatch.setattr(Transport, "produce", watched)
    with running(kafka, *ROLES) as url, Client(url) as client:
        until_ready(url)
        for topic in ("edges", "control"):
            produce(kafka, topic, b"junk")
        client.add([("ann", "Tea"), ("ann", "Milk")])
        client.recompute()
        eventually(lambda: not client.top(item="Tea", mode="fast").partial)
        client.job("motifs", size=3)
        documents(kafka, "rejected", lambda found: len(found) == 2)
    for role in ROLES:
        assert DECLARED[role].runs and written[role]
    for name, agent in DECLARED.items():
        assert written[name] <= set(agent.writes), name


def test_a_fetch_is_one_event_of_committed_messages_and_no_port_is_opened(kafka, context):
    def listening():
        found = psutil.Process().net_connections()
        return {c.laddr for c in found if c.status == "LISTEN" and c.type == socket.SOCK_STREAM}

    tasks, before, recorder = kafka.topic("tasks"), listening(), Recorder()
    with closing(producer(kafka, transactional_id=kafka.prefix)) as client:
        client.init_transactions()
        client.begin_transaction()
        client.send(tasks, b"aborted", partition=0).get()
        client.abort_transaction()
    values = [b"%d" % n for n in range(500)]
    send(kafka, tasks, 0, *values)
    with closing(context.start(agents.jobs, recorder)):
        assert eventually(lambda: recorder.fetches) == [values]
        assert listening() == before


def test_a_message_is_committed_only_when_it_has_been_handled(kafka, context):
    failures, first, second = [], Recorder(ValueError("broken")), Recorder(Unavailable("not yet"))
    send(kafka, kafka.topic("tasks"), 0, b"before")
    with closing(AgentRunner(kafka, context.topology, agents.jobs, first, failures.append)):
        eventually(lambda: committed(kafka, "tasks") == 1)
        send(kafka, kafka.topic("tasks"), 0, b"trouble")
        assert str(eventually(lambda: failures)[0]) == "broken"
    assert committed(kafka, "tasks") == 1
    with closing(context.start(agents.jobs, second)):
        eventually(lambda: committed(kafka, "tasks") == 2)
    assert (first.values, second.values, second.trouble) == ([b"before"], [b"trouble"], [])


def test_an_agent_starts_where_it_is_told_and_a_rebalance_repeats_nothing(kafka, context):
    control, recorder, other = kafka.topic("control"), Recorder(), Recorder()
    send(kafka, control, 0, b"0", b"1", b"2")
    told = replace(agents.jobs_dispatch, start=1)
    with closing(context.start(told, recorder)):
        eventually(lambda: recorder.values == [b"1", b"2"])
        # A member that reads another topic causes a rebalance, and cannot take this partition.
        with closing(context.start(replace(told, reads="results"), other)):
            eventually(lambda: other.partitions and recorder.partitions == {0: 3})
        send(kafka, control, 0, b"3")
        eventually(lambda: b"3" in recorder.values)
    assert recorder.values == [b"1", b"2", b"3"]


def test_a_group_that_formed_while_the_broker_hid_its_topic_gets_the_topic_later(
    kafka, context, monkeypatch
):
    recorder, update = Recorder(), ClusterMetadata.update_metadata

    def as_while_starting(cluster, metadata):
        if recorder.partitions is None:
            metadata.topics = []
        return update(cluster, metadata)

    monkeypatch.setattr(ClusterMetadata, "update_metadata", as_while_starting)
    with closing(context.start(agents.split_requests, recorder)):
        eventually(lambda: recorder.partitions == {})
        eventually(lambda: recorder.partitions == {0: 0})
