from types import SimpleNamespace

import msgspec
import pytest

from nearflow.schemas.control import Job
from nearflow.schemas.jobs import Task
from nearflow.services.kafka import dispatcher


@pytest.mark.parametrize(("status", "parts"), [("running", [0, 1]), ("cancelled", [])])
def test_a_successor_sends_every_part_of_a_job_that_has_not_ended(monkeypatch, status, parts):
    job = Job("j", "smallworld", {"nodes": 1000, "k": 3, "p": 0.4, "seed": 7})
    known, announced, sent = Task(job.id, job.job, job.params, parts=2).outcome(status), [], []
    desk = SimpleNamespace(known=lambda id: known, announce=announced.append)
    post = SimpleNamespace(publish=lambda topic, tasks, partition: sent.extend(tasks))
    monkeypatch.setattr(dispatcher, "end_of", lambda kafka, topic: 0)
    record = SimpleNamespace(value=msgspec.json.encode(job))
    dispatcher.Dispatcher(SimpleNamespace(kafka=None, post=post), desk).take([record])
    assert [task.part for task in sent] == parts
    assert not announced
