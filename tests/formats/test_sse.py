"""Server-sent events, however the network cuts them up."""

import random

import pytest

from nearflow.formats.sse import Event, SseParser
from nearflow.schemas.errors import TooLarge

STREAM = (
    "\ufeffid: 1\n:ok\ndata: é\ndata:  b\n\nevent: x\n\ndata:c\n\nid: 2\ndata\n\nid: 3\ndata: {"
)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("seed", range(10))
def test_only_whole_events_come_out_wherever_the_chunks_end(ending, seed):
    data, rng = STREAM.replace("\n", ending).encode(), random.Random(seed)
    parser, events = SseParser(), []
    while data:
        size = rng.randrange(5)
        events += parser.feed(data[:size])
        data = data[size:]
    assert events == [Event("1", "é\n b".encode()), Event("1", b"c"), Event("2", b"")]


@pytest.mark.parametrize("chunk", [b"x" * 101, b"data: 123456789\n" * 11])
def test_an_endless_event_is_refused(chunk):
    with pytest.raises(TooLarge, match="100 bytes"):
        SseParser(limit=100).feed(chunk)
