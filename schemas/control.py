"""The JSON messages of the control, results and rejected topics."""

from typing import Annotated, Any, Literal, Self, get_args

import msgspec
from msgspec import Meta, Struct

from nearflow.schemas.errors import BadInput, NearflowError
from nearflow.schemas.query import Side

VERSION = 1
EXCERPT_CHARACTERS = 1_000

CommandId = Annotated[str, Meta(min_length=1, max_length=256)]
Version = Annotated[int, Meta(ge=1, le=VERSION)]
CommandStatus = Literal["queued", "running", "done", "failed", "cancelled"]
STATUSES: tuple[CommandStatus, ...] = get_args(CommandStatus)
Cause = Literal["request", "edges", "time", "size", "precision"]


class Recompute(Struct, frozen=True, tag_field="command", tag="recompute"):
    """Repartition the graph. Outcomes on the results topic carry the same `id`."""

    id: CommandId
    version: Version = VERSION
    cause: Cause = "request"
    """What the metrics count it under."""


class Job(Struct, frozen=True, tag_field="command", tag="job"):
    """Run a batch job. Outcomes on the results topic carry the same `id`, which runs only once."""

    id: CommandId
    job: str
    params: dict[str, Any] = {}
    version: Version = VERSION


class JobRequest(Struct, frozen=True, forbid_unknown_fields=True):
    """A job as HTTP takes it. Without an `id` it gets a random one."""

    job: str
    params: dict[str, Any] = {}
    id: CommandId | None = None
    command: Literal["job"] = "job"
    version: Version = VERSION


class Cancel(Struct, frozen=True, tag_field="command", tag="cancel"):
    """Stop the job that has this `id`."""

    id: CommandId
    version: Version = VERSION


Command = Recompute | Job | Cancel


class Failure(Struct, frozen=True):
    """Why a command failed: a stable `code`, and a `message` for people."""

    code: str
    message: str

    @classmethod
    def of(cls, error: NearflowError) -> Self:
        return cls(error.code, str(error))


class JobGraph(Struct, frozen=True, kw_only=True):
    """The graph that a job ran on: a `file`, or the live graph, or a `projection` of that.

    A server names a file from its `--job-files` folder on. `edges` counts each direction
    separately if the graph is `directed`.
    """

    source: Literal["live", "file"]
    file: str | None = None
    projection: Side | None = None
    min_overlap: int | None = None
    nodes: int
    edges: int
    directed: bool = False


class Outcome(Struct, frozen=True, kw_only=True):
    """How far a command has come. A finished recompute has `epoch`, and a failure `error`.

    A `job` was `submitted` with `params` at a time in Unix seconds. While it runs it has
    `progress`, from 0 to 1. One that is done has its `result`, the `seconds` that it computed
    after reading its graph, and as `output` the route of its file, if any. Its `params` then have
    the defaults filled in, and it has the `graph` that it read, if any, and the `position` of the
    last write in that graph, if it was the live one. The last word on a job may say `removed`.
    `parts` is how many tasks it was cut into, if several. If `part` is set, `progress`, `seconds`
    and `result` are those of that task alone.

    >>> outcome = graph.job("motifs", size=3)
    >>> outcome.status, outcome.finished
    ('done', True)
    """

    version: Version = VERSION
    id: CommandId
    command: Literal["recompute", "job"]
    status: CommandStatus
    epoch: int | None = None
    error: Failure | None = None
    job: str | None = None
    progress: float | None = None
    parts: int | None = None
    part: int | None = None
    seconds: float | None = None
    result: dict[str, Any] | None = None
    output: str | None = None
    params: dict[str, Any] | None = None
    graph: JobGraph | None = None
    position: int | None = None
    submitted: float | None = None
    removed: bool | None = None

    @property
    def finished(self) -> bool:
        return self.status not in ("queued", "running")


class JobList(Struct, frozen=True):
    """The jobs that a server remembers, newest first."""

    jobs: list[Outcome]


class JobFilter(Struct, frozen=True):
    """The newest `k` jobs that have this `status`. None stands for all."""

    status: CommandStatus | None = None
    k: int | None = None

    def __post_init__(self) -> None:
        if self.status not in (None, *STATUSES):
            raise BadInput(f"status must be one of {', '.join(STATUSES)}, not {self.status!r:.40}")
        if self.k is not None and (type(self.k) is not int or self.k < 1):
            raise BadInput(f"k must be a whole number from 1 up, not {self.k!r:.40}")

    def of(self, outcomes: list[Outcome]) -> list[Outcome]:
        return [each for each in outcomes if self.status in (None, each.status)][: self.k]


class Rejected(Struct, frozen=True, kw_only=True):
    """A message that was left out: where it lies, why, and its first 1,000 characters."""

    version: Version = VERSION
    topic: str
    partition: int
    offset: int
    reason: str
    message: Annotated[str, Meta(max_length=EXCERPT_CHARACTERS)]


class _Versioned(Struct):
    version: int = VERSION


def job_of(id: str, job: str, params: dict[str, Any]) -> Job:
    """Make a job as it would arrive in a message, so that it can be sent in one."""
    try:
        return msgspec.json.decode(msgspec.json.encode(Job(id, job, params)), type=Job)
    except (msgspec.MsgspecError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise BadInput(f"this is not a job: {error}") from None


def excerpt(value: bytes | None) -> str:
    """The start of any message as text, for `Rejected.message`."""
    start = (value or b"")[: 4 * EXCERPT_CHARACTERS]
    return start.decode(errors="replace")[:EXCERPT_CHARACTERS]


def decode_command(data: bytes | None) -> Command:
    try:
        version = msgspec.json.decode(data or b"", type=_Versioned).version
        if version <= VERSION:
            command: Command = msgspec.json.decode(data or b"", type=Command)
            return command
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise BadInput(f"the message is not a command: {error}") from None
    raise BadInput(f"the command has version {version}, and this reads {VERSION}; upgrade nearflow")
