"""What to send as `Last-Event-ID` so that Wikimedia's stream leaves nothing out.

An event's id lists a place in each Kafka partition behind the stream, and loses events if it is
sent back as it is. A partition that has given an event has that event's time plus 1 ms, which
skips others of the same time. One that has not has the offset -1, which means "from the end".
"""

import msgspec

REWIND_MILLISECONDS = 5_000


class _Place(msgspec.Struct, omit_defaults=True):
    topic: str
    partition: int
    timestamp: int | None = None
    offset: int | None = None


def resume_id(event_id: str, asked: str | None) -> str:
    """Return an id from which all events after this one come, and some before it.

    `asked` is the id that the event's connection was opened with. Each partition keeps a time of
    its own, because one can be hours behind another while a backlog is read. An id that has no
    times is not Wikimedia's, and is returned unchanged.
    """
    places = _places(event_id)
    newest = max((p.timestamp for p in places if p.timestamp is not None), default=None)
    if newest is None:
        return event_id
    starts = {(place.topic, place.partition): place.timestamp for place in _places(asked)}
    rewound = [_rewound(p, starts.get((p.topic, p.partition)), newest) for p in places]
    return msgspec.json.encode(rewound).decode()


def _rewound(place: _Place, start: int | None, newest: int) -> _Place:
    """`start` is the time from which this connection reads the partition, if it asked for one."""
    if place.timestamp is not None:
        time = place.timestamp - REWIND_MILLISECONDS
        if start is not None and abs(place.timestamp - start) < REWIND_MILLISECONDS:
            time = start  # These are the repeats. Each cut among them would rewind further.
    elif start is not None:
        time = start
    elif place.offset is not None and place.offset >= 0:
        return place
    else:
        time = newest - REWIND_MILLISECONDS
    return _Place(place.topic, place.partition, max(time, 0))


def _places(id: str | None) -> list[_Place]:
    try:
        return msgspec.json.decode(id or "", type=list[_Place])
    except (msgspec.DecodeError, RecursionError):
        return []
