from types import SimpleNamespace

import msgspec
import pytest

from nearflow.schemas.control import Job
from nearflow.schemas.jobs import Task
from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.roles.dispatcher import Dispatcher
from nearflow.services.kafka.topology import Topic

JOB = Job("j", "smallworld", {"nodes": 1000, "k": 3, "p": 0.4, "seed": 7})


@pytest.mark.parametrize(("status", "parts"), [("running", [0, 1]), ("cancelled", [])])
def test_every_part_of_an_open_job_is_sent_by_a_successor_and_to_a_new_topic(status, parts):
    known, announced, sent = Task(JOB.id, JOB.job, JOB.params, parts=2).outcome(status), [], []
    statuses = SimpleNamespace(finished=lambda id: known.finished)
    job_client = SimpleNamespace(
        known=lambda id: known, announce=announced.append, statuses=statuses, parts={}
    )
    transport = SimpleNamespace(publish=lambda topic, tasks, partition: sent.extend(tasks))
    topology = SimpleNamespace(measure=dict, topics={"nearflow.tasks": Topic("first", 8)})
    context = SimpleNamespace(
        kafka=KafkaSettings("unused:1"), transport=transport, topology=topology
    )
    successor = Dispatcher(context, job_client)
    successor.take([SimpleNamespace(value=msgspec.json.encode(JOB))])
    successor.tick()
    assert [task.part for task in sent] == parts
    topology.topics["nearflow.tasks"] = Topic("second", 8)
    successor.tick()
    assert [task.part for task in sent] == parts * 2
    assert not announced
