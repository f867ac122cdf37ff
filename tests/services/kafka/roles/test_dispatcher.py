from types import SimpleNamespace

import msgspec
import pytest

from nearflow.schemas.control import Job
from nearflow.schemas.jobs import Task
from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.roles.dispatcher import Dispatcher
from nearflow.services.kafka.topology import Topic

JOB = Job("j", "smallworld", {"nodes": 1000, "k": 3, "p": 0.4, "seed": 7})


def dispatched(job, known=None):
    """Return a dispatcher that has read a job, its topology, and what it announces and sends."""
    announced, sent = [], []
    statuses = SimpleNamespace(finished=lambda id: known.finished)
    job_client = SimpleNamespace(
        known=lambda id: known, announce=announced.append, statuses=statuses, parts={}
    )
    transport = SimpleNamespace(publish=lambda topic, tasks, partition: sent.extend(tasks))
    topology = SimpleNamespace(measure=dict, topics={"nearflow.tasks": Topic("first", 8)})
    context = SimpleNamespace(
        kafka=KafkaSettings("unused:1"), transport=transport, topology=topology
    )
    dispatcher = Dispatcher(context, job_client)
    dispatcher.take([SimpleNamespace(value=msgspec.json.encode(job))])
    return dispatcher, topology, announced, sent


@pytest.mark.parametrize(
    ("params", "parts"),
    [
        ({}, 2),
        ({"nodes": 10**9}, 8),
        ({"parts": 37}, 37),
        ({"parts": 5000}, 1000),
        ({"parts": 37, "format": "parquet"}, 1),
    ],
)
def test_a_small_world_is_cut_as_asked(params, parts):
    *_, sent = dispatched(Job(JOB.id, JOB.job, JOB.params | params))
    assert [(task.part, task.parts) for task in sent] == [(part, parts) for part in range(parts)]


@pytest.mark.parametrize(("status", "parts"), [("running", [0, 1]), ("cancelled", [])])
def test_every_part_of_an_open_job_is_sent_by_a_successor_and_to_a_new_topic(status, parts):
    known = Task(JOB.id, JOB.job, JOB.params, parts=2).outcome(status)
    successor, topology, announced, sent = dispatched(JOB, known)
    successor.tick()
    assert [task.part for task in sent] == parts
    topology.topics["nearflow.tasks"] = Topic("second", 8)
    successor.tick()
    assert [task.part for task in sent] == parts * 2
    assert not announced
