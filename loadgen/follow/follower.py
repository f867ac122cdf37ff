"""Follow a live stream of edits, and count each of them once.

Each round has three steps:

1. Gather the edits and page moves that are not among the recent ones. A crash here loses
   nothing: the stream resumes from the saved id.
2. Save the new id, the recent edits, and the batch with a new idempotency key, all at once.
3. Send the batch until it is acknowledged. After a crash it is sent again, and its key is known.
"""

import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from queue import Empty, Queue
from uuid import uuid4

import msgspec

from nearflow.formats.sse import Event
from nearflow.formats.wiki.edits import Edit, EditFilter, PageNames
from nearflow.formats.wiki.events import UnknownEvent, UnknownKinds, read_event, topic_of
from nearflow.formats.wiki.moves import Move, read_move
from nearflow.loadgen.follow.resume import resume_id
from nearflow.loadgen.follow.state import FollowState, PendingBatch, PendingMove, StateFile
from nearflow.loadgen.follow.stream import EventStream
from nearflow.retrying import backoff
from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.schemas.limits import MAX_ID_BYTES, MAX_TAG_BYTES
from nearflow.schemas.reading import ReadOptions
from nearflow.schemas.records import Rename, Write
from nearflow.sending import Destination

ROUND_SECONDS = 0.7
ROUND_EVENTS = 2_000
REMEMBERED_EDITS = 10_000
EDITS_A_TOPIC = 2_000
MOST_TOPICS = 32
DIGEST_BYTES = 8
LONGEST_RESEND_SECONDS = 5.0


@dataclass
class FollowCounts:
    sent: int = 0
    moved: int = 0
    repeated: int = 0
    hidden: int = 0
    malformed: int = 0
    unknown: Counter[str] = field(default_factory=Counter)
    """Events that could not be told to be edits or not, by a phrase that names their kind."""


class Recent:
    """The newest edits. A stream resumes by time, so it repeats some of them.

    A topic that has fallen idle repeats its last edits however old they are, so each topic's
    newest are also remembered apart.
    """

    def __init__(self, packed: bytes, by_topic: Mapping[str, bytes] | None = None) -> None:
        self._digests = _unpacked(packed)
        self._by_topic = {topic: _unpacked(tail) for topic, tail in (by_topic or {}).items()}

    def add(self, identity: str, topic: str | None = None) -> bool:
        """Say whether the edit is new."""
        digest = sha256(identity.encode()).digest()[:DIGEST_BYTES]
        is_new = not any(digest in known for known in (self._digests, *self._by_topic.values()))
        if is_new:
            _remember(self._digests, digest, REMEMBERED_EDITS)
        if topic and (topic in self._by_topic or len(self._by_topic) < MOST_TOPICS):
            _remember(self._by_topic.setdefault(topic, OrderedDict()), digest, EDITS_A_TOPIC)
        return is_new

    def packed(self) -> bytes:
        return b"".join(self._digests)

    def packed_by_topic(self) -> dict[str, bytes]:
        return {topic: b"".join(digests) for topic, digests in self._by_topic.items()}


def _unpacked(packed: bytes) -> OrderedDict[bytes, None]:
    starts = range(0, len(packed), DIGEST_BYTES)
    return OrderedDict.fromkeys(packed[at : at + DIGEST_BYTES] for at in starts)


def _remember(digests: OrderedDict[bytes, None], digest: bytes, most: int) -> None:
    digests[digest] = None
    if len(digests) > most:
        digests.popitem(last=False)


class Follower:
    def __init__(self, file: StateFile, filters: ReadOptions, note: Callable[[str], None]) -> None:
        self.tally = FollowCounts()
        self._file, self._note = file, note
        self._filter, self._pages = EditFilter(filters), PageNames(filters)
        self._saved = _rewound(file.load())
        self._recent = Recent(self._saved.recent, self._saved.recent_by_topic)
        self._kinds = UnknownKinds()
        self._delivered: PendingBatch | None = None

    def run(
        self,
        stream: EventStream,
        destination: Destination,
        progress: Callable[[FollowCounts], None],
    ) -> None:
        """Go on until interrupted. Any moment is safe for that."""
        try:
            self._deliver(destination)
            for events in _rounds(stream.events(self._saved.last_id)):
                self._save(self._state_after(events))
                self._deliver(destination)
                progress(self.tally)
        finally:
            if self._saved.pending is self._delivered:  # Its key will not be known for ever.
                self._save(msgspec.structs.replace(self._saved, pending=None))

    def _state_after(self, events: list[Event]) -> FollowState:
        batch = PendingBatch(uuid4().hex, [], [], [])
        for event in events:
            match self._read(event):
                case Edit() as edit if self._is_new_edge(edit, event):
                    batch.edges.append((edit.user or "", self._pages.name(edit), edit.time))
                    batch.tags.append((edit.user_tags(), edit.page_tags()))
                case Move() as move if renaming := self._renaming(move, event, len(batch.edges)):
                    batch.moves.append(renaming)
        last_id = next((event.id for event in reversed(events) if event.id), self._saved.last_id)
        return FollowState(
            last_id,
            self._recent.packed(),
            batch if batch.edges or batch.moves else None,
            is_rewound=True,
            recent_by_topic=self._recent.packed_by_topic(),
        )

    def _read(self, event: Event) -> Edit | Move | None:
        try:
            found = read_event(event.data) or read_move(event.data)
        except BadInput as error:
            self._skip(str(error))
            return None
        if isinstance(found, UnknownEvent):
            self._skip_unknown(self._kinds.phrase(found))
            return None
        return found

    def _renaming(self, move: Move, event: Event, after: int) -> PendingMove | None:
        """Whoever moves it, a page is renamed if the flags keep its edits under the old title."""
        old, new = (
            Edit(move.wiki, None, t.text, t.namespace or 0, move.time, False, False)
            for t in (move.old, move.new)
        )
        if not self._filter.keeps(old):
            return None
        names = self._pages.name(old), self._pages.name(new)
        if not self._recent.add(move.identity, topic_of(event.data)):
            self.tally.repeated += 1
        elif not (old.title and new.title) or max(len(n.encode()) for n in names) > MAX_ID_BYTES:
            self._skip(f"a name is empty or over {MAX_ID_BYTES:,} bytes")
        else:
            tag = "" if move.new.namespace is None else f"ns:{move.new.namespace}"
            return PendingMove(after, *names, (f"ns:{old.namespace}", tag))
        return None

    def _is_new_edge(self, edit: Edit, event: Event) -> bool:
        if not self._filter.keeps(edit):
            return False
        page = self._pages.name(edit)
        if not self._recent.add(edit.identity, topic_of(event.data)):
            self.tally.repeated += 1
        elif edit.user is None:
            self.tally.hidden += 1
        elif not edit.title or max(len(edit.user.encode()), len(page.encode())) > MAX_ID_BYTES:
            self._skip(f"a name is empty or over {MAX_ID_BYTES:,} bytes")
        elif not edit.wiki.isprintable() or len(edit.page_tags().encode()) > MAX_TAG_BYTES:
            self._skip("the wiki's name cannot be a tag")
        else:
            return True
        return False

    def _skip(self, reason: str) -> None:
        if not self.tally.malformed:
            self._note(f"Skipped a malformed event, and will only count any others: {reason}")
        self.tally.malformed += 1

    def _skip_unknown(self, phrase: str) -> None:
        if phrase not in self.tally.unknown:
            self._note(f"Skipping and counting events {phrase}.")
        self.tally.unknown[phrase] += 1

    def _save(self, state: FollowState) -> None:
        if state != self._saved:
            self._file.save(state)
            self._saved = state

    def _deliver(self, destination: Destination) -> None:
        if (pending := self._saved.pending) is None:
            return
        for record in pending.records():
            pauses = backoff(LONGEST_RESEND_SECONDS, most=1)
            while failure := _send(record, destination):
                pause = next(pauses)
                self._note(f"Sending again in {pause:.1f} s: {failure}")
                time.sleep(pause)
        self.tally.moved += len(pending.moves)
        self._delivered = pending
        self.tally.sent += len(pending.edges)


def _rewound(state: FollowState) -> FollowState:
    if state.is_rewound:
        return state
    last_id = state.last_id and resume_id(state.last_id, None)
    return msgspec.structs.replace(state, last_id=last_id, is_rewound=True)


def _send(write: Write | Rename, destination: Destination) -> Unavailable | None:
    try:
        destination.send(write)
        destination.flush()
    except Unavailable as error:
        return error
    return None


def _rounds(events: Iterator[Event]) -> Iterator[list[Event]]:
    """Group events by time. They are read on a thread, so a silent stream holds none back."""
    queue: Queue[Event | Exception] = Queue(ROUND_EVENTS)

    def read() -> None:
        try:
            for event in events:
                queue.put(event)
        except Exception as error:
            queue.put(error)

    threading.Thread(target=read, name="nearflow-follow", daemon=True).start()
    while True:
        gathered: list[Event] = []
        deadline = time.monotonic() + ROUND_SECONDS
        while len(gathered) < ROUND_EVENTS and (left := deadline - time.monotonic()) > 0:
            try:
                arrival = queue.get(timeout=left)
            except Empty:
                break
            if isinstance(arrival, Exception):
                yield gathered
                raise arrival
            gathered.append(arrival)
        yield gathered
