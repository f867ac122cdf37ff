"""A follower's place in its stream, in a file that one process holds and replaces whole."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack
from hashlib import sha256
from itertools import pairwise
from pathlib import Path

import msgspec

from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput, Damaged, DiskFailure, Unavailable
from nearflow.schemas.query import NodeId
from nearflow.schemas.reading import ReadOptions
from nearflow.schemas.records import Rename, Write

FORMAT = 2


class PendingMove(msgspec.Struct, frozen=True):
    after: int
    """How many of its batch's edges come before it."""
    page: str
    to: str
    retag: tuple[str, str] | None = None


class PendingBatch(msgspec.Struct, frozen=True):
    """Edges that may or may not have arrived, and the key that makes it safe to send them again."""

    key: str
    edges: list[tuple[str, str, float]]
    """User, page and time."""
    tags: list[tuple[str, str]] = []
    """The packed tags of each edge's user and page. Format 1 has none."""
    moves: list[PendingMove] = []

    def records(self) -> Iterator[Write | Rename]:
        """Yield the runs of edges and the moves between them, each under a key of its own."""
        ends = [0, *(move.after for move in self.moves), len(self.edges)]
        for number, (start, end) in enumerate(pairwise(ends)):
            key = f"{self.key}-{number}" if number else self.key
            if start < end:
                users, pages, times = zip(*self.edges[start:end], strict=True)
                tags = zip(*self.tags[start:end], strict=True)
                yield Write(EdgeBatch.of(users, pages, None, times, *tags), key)
            for move in self.moves[number : number + 1]:
                yield Rename(NodeId("item", move.page), move.to, f"{key}-move", move.retag)


class FollowState(msgspec.Struct, frozen=True):
    """Every edit up to `last_id` has arrived, or is in `pending`."""

    last_id: str | None = None
    recent: bytes = b""
    """Digests of the identities of the newest edits, oldest first."""
    pending: PendingBatch | None = None
    follow_format: int = FORMAT
    is_rewound: bool = False
    """`last_id` comes from `resume_id`. In older files it is as the server gave it."""
    recent_by_topic: dict[str, bytes] = {}
    """Like `recent`, for each of the stream's topics."""


class _Header(msgspec.Struct):
    follow_format: int


class StateFile:
    def __init__(self, path: Path) -> None:
        """Hold the file until `close` or the end of the process."""
        self.path = path.resolve()
        try:
            with ExitStack() as undo:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._lock = undo.enter_context(Path(f"{self.path}.lock").open("ab"))
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                undo.pop_all()
        except BlockingIOError:
            raise Unavailable(f"another follower is using {self.path}; stop it first") from None
        except OSError as error:
            raise BadInput(f"cannot keep state in {path}: {error.strerror}; see --state") from None

    def load(self) -> FollowState:
        content = self.path.read_bytes() if self.path.exists() else b""
        if not content:
            return FollowState()
        try:
            if msgspec.json.decode(content, type=_Header).follow_format > FORMAT:
                raise BadInput(f"{self.path} was written by a newer nearflow; upgrade this one")
            return msgspec.json.decode(content, type=FollowState)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise Damaged(
                f"{self.path} is not a follower's state ({error}); "
                "choose another --state, or remove it to follow from now on"
            ) from None

    def save(self, state: FollowState) -> None:
        unfinished = Path(f"{self.path}.unfinished")
        try:
            with unfinished.open("wb") as file:
                file.write(msgspec.json.encode(state))
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(self.path)
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:
            raise DiskFailure(f"cannot write {self.path}: {error.strerror}") from None

    def close(self) -> None:
        self._lock.close()


def default_path(stream_url: str, filters: ReadOptions, destination: str) -> Path:
    """Return the same path for the same edits on their way to the same place."""
    selection = sorted(set(filters.wikis)), sorted(set(filters.namespaces))
    key = stream_url, *selection, filters.no_bots, filters.no_anonymous, destination
    folder = Path(os.environ.get("XDG_STATE_HOME", ""))
    if not folder.is_absolute():
        folder = Path.home() / ".local/state"
    return folder / "nearflow" / f"follow-{sha256(ascii(key).encode()).hexdigest()[:16]}.json"
