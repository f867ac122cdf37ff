from types import SimpleNamespace

import numpy as np

from nearflow.schemas import wire
from nearflow.schemas.subgraph_messages import Solution
from nearflow.services.kafka import transport


def records(size):
    message = Solution(
        [size], np.arange(size, dtype=np.uint32), np.random.default_rng(0).random(size)
    )
    fragments = transport.fragments(wire.encode(message))
    return [SimpleNamespace(**fragment, offset=0) for fragment in fragments]


def test_large_messages_arrive_whole_among_others_or_not_at_all():
    large, small, headless = records(200_000), records(1), records(300_000)[1:]
    assert len(large) == 3
    stream = [headless[0], large[0], *small, *headless[1:], *large[1:]]
    opened = list(transport.Reassembler(Solution).open(stream))
    assert [len(message.members) for message in opened] == [1, 200_000]
    assert opened[1].members[-1] == 199_999


def test_a_damaged_compressed_message_is_skipped():
    [damaged], [sound] = records(10_000), records(10_000)
    assert dict(damaged.headers).keys() == {"lz4"}
    damaged.value = damaged.value[:-9]
    assert [
        len(each.members) for each in transport.Reassembler(Solution).open([damaged, sound])
    ] == [10_000]
