"""A live Split that was frozen, and is given its partition again without having lost it."""

import time
from contextlib import ExitStack

import pytest
from clusters import context_of, eventually
from dataflow import batch_of

from nearflow.schemas.inputs import OWN_WRITES
from nearflow.schemas.kafka_messages import LogEntry
from nearflow.schemas.records import Logged, Write
from nearflow.schemas.settings import Settings
from nearflow.services.kafka.inputs.log import LogWriter
from nearflow.services.kafka.replication.publisher import Publisher
from nearflow.services.kafka.roles.split import FAR_BEHIND, SplitRole


@pytest.fixture
def context(kafka):
    with context_of(kafka) as context:
        yield context


@pytest.fixture
def live_split(context):
    role = SplitRole(context, Settings(), None, 0)
    eventually(lambda: is_at_work(role))
    yield role
    with ExitStack() as ending:
        for part in [role, *role.agents]:
            part.stop()
            ending.callback(part.close)


def is_at_work(role):
    """Asked under the role's lock, so that it is not caught half-way through going live."""
    return role.call(lambda _: not role.paused and not role.starting())


def append_to_log(context, entries):
    writer = LogWriter(context)
    for n in range(entries):
        records = [Logged.of(Write(batch_of([("ann", f"page {n}", 1.0)])), time.time())]
        before, after = {OWN_WRITES: n}, {OWN_WRITES: n + 1}
        assert writer.append(LogEntry(context.layout.log_id, None, before, after, records))


@pytest.mark.parametrize(("backlog", "stands_by"), [(FAR_BEHIND, False), (FAR_BEHIND + 1, True)])
def test_far_behind_the_log_it_catches_up_before_it_feeds_anyone(
    context, live_split, monkeypatch, backlog, stands_by
):
    passed_on, publish = [], Publisher.publish

    def watched(publisher, updates, records=(), written=None):
        passed_on.extend(records)
        publish(publisher, updates, records, written)

    def while_frozen(_):
        append_to_log(context, backlog)
        live_split.assigned({0: 0})
        return live_split.paused, live_split.starting()

    monkeypatch.setattr(Publisher, "publish", watched)
    waiting_for = "Split is still reading the log" if stands_by else None
    assert live_split.call(while_frozen) == (stands_by, waiting_for)

    eventually(lambda: live_split.call(lambda split: split.view.position) == backlog)
    eventually(lambda: is_at_work(live_split))
    assert live_split.split.view.graph.weight() == backlog
    assert len(passed_on) == (0 if stands_by else backlog)
