from contextlib import closing
from types import SimpleNamespace

from dataflow import Dataflow

from nearflow.schemas.kafka_messages import LaneUpdates
from nearflow.services.kafka.roles.subgraph import SubGraphRole


def test_a_heartbeat_shows_a_lost_load_even_if_the_sequence_is_the_same():
    flow, sent = Dataflow(partitions=1), []
    flow.add([("ann", "Tea", 1.0)])
    [load] = flow.split.load(0)
    transport = SimpleNamespace(send=lambda topic, messages, wait: sent.extend(messages))
    context = SimpleNamespace(start=lambda *_: None, lane=lambda _: 0, transport=transport)
    with closing(SubGraphRole(context)) as role:
        role._hear(0, LaneUpdates("run", flow.settings, [load]))
        for beat, epoch in enumerate([load.epoch, load.epoch + 1], 1):
            role._hear(0, LaneUpdates("run", flow.settings, [], beat, {0: (epoch, load.sequence)}))
    assert [(request.beat, request.partitions) for _, request in sent] == [(2, [0])]
