"""The batch jobs' parameters, which are named as the command line's flags are."""

from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Annotated, Any, Literal, Self, TypeAlias
from urllib.parse import quote

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import asdict, replace

from nearflow.schemas.control import CommandStatus, JobGraph, Outcome
from nearflow.schemas.errors import BadInput
from nearflow.schemas.limits import MAX_K
from nearflow.schemas.output import OutputFormat, TableFormat
from nearflow.schemas.query import Fallback, Mode, Query, Side
from nearflow.schemas.query_request import query_of
from nearflow.schemas.reading import ReadOptions
from nearflow.schemas.settings import Settings

Positive: TypeAlias = Annotated[int, Meta(ge=1, le=2**31 - 1)]
Listed: TypeAlias = str | int | list[str | int] | None
ColumnName: TypeAlias = str | int | None

EPSILON_CHARACTERS = 1000
MOST_PARTS = 10_000
_BELOW_ANY_SIMILARITY = Decimal("1e-10")


class Params(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class OnEdges(Params, frozen=True, kw_only=True):
    """A job on a file, or else on the live graph."""

    graph: str | None = None
    """The file. For a server, a path inside its `--job-files` folder."""


class GraphOptions(OnEdges, frozen=True, kw_only=True):
    """How to read a graph file. Whatever is left unset is recognised from its content.

    Columns are given by name, or by number counted from 1.
    """

    graph_format: str | None = None
    """Settles a file whose content does not show its format."""

    directed: bool | None = None
    """Whether an edge leads only from its source to its target, whatever the file says."""

    labels: bool | None = None
    """Name the nodes by their labels, in a file that gives them both ids and labels."""

    source_column: ColumnName = None
    target_column: ColumnName = None

    user_column: ColumnName = None
    item_column: ColumnName = None
    """The two ends in a bipartite graph, where a user and an item may have the same id."""

    weight_column: ColumnName = None
    length_column: ColumnName = None
    """Two names for one option: the column or attribute that measures an edge, or "none"."""

    time_column: ColumnName = None
    """A column that is neither an end nor the length, or "none" if no column is a time."""

    header: bool | None = None
    delimiter: str | None = None
    quote: str | None = None
    encoding: str | None = None
    decimal_mark: Literal[".", ","] | None = None

    def __post_init__(self) -> None:
        ReadOptions(quote=self.quote, delimiter=self.delimiter, encoding=self.encoding)
        if self.weight_column is not None and self.length_column is not None:
            raise BadInput("--weight-column and --length-column are the same option; give one")
        if self.is_bipartite and (self.source_column, self.target_column) != (None, None):
            raise BadInput(
                "name the ends with --source-column and --target-column, "
                "or with --user-column and --item-column, but not with both"
            )

    @property
    def is_bipartite(self) -> bool:
        return (self.user_column, self.item_column) != (None, None)

    def requested(self) -> dict[str, str]:
        """Return the columns that were asked for, among source, target, length and time."""
        spellings = {
            "source": (self.source_column, self.user_column),
            "target": (self.target_column, self.item_column),
            "length": (self.length_column, self.weight_column),
            "time": (self.time_column,),
        }
        return {role: str(n) for role, names in spellings.items() for n in names if n is not None}


READING_PARAMS = tuple(
    name for name in GraphOptions.__struct_fields__ if name not in ("graph", "graph_format")
)


class OnGraph(GraphOptions, frozen=True, kw_only=True):
    """A job that takes any graph, bipartite or not."""

    projection: Side | None = None
    """Join the users that share items, or the items that share users, in the live graph."""

    min_overlap: Positive = 1
    """How many neighbours two nodes must share to be joined in the projection."""

    format: OutputFormat | None = None
    """That of the output, which is CSV by default. GEXF and GraphML hold the graph too."""


class Scan(OnGraph, frozen=True, kw_only=True):
    epsilon: float | str = 0.3
    mu: Positive = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_epsilon(self.epsilon)


class Communities(OnGraph, frozen=True, kw_only=True):
    weighted: bool = False
    """Count each edge by its weight, and not as 1."""

    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0


class Motifs(OnGraph, frozen=True, kw_only=True):
    size: Literal[3, 4, 5] = 4
    format: TableFormat | None = None


class Paths(OnGraph, frozen=True, kw_only=True):
    source: str | int = msgspec.field(name="from")
    target: str | int | None = msgspec.field(name="to", default=None)

    from_side: Side | None = None
    """Needed only where a user and an item of the live graph have the same id."""

    to_side: Side | None = None

    hops: bool = False
    """Count edges, whatever their lengths."""

    budget: Annotated[int, Meta(ge=1)] | None = None
    """How many bytes of a CSR cache's arcs may be in memory at once."""


class Top(OnEdges, frozen=True, kw_only=True):
    """A query for each node of `side`. A file is read as edges are. The options are `Query`'s."""

    side: Side | None = None
    to: Side | None = None
    """Each is "item" by default, or with `pairs` the same as the other."""

    pairs: Annotated[int, Meta(ge=1, le=MAX_K)] | None = None
    """List only so many pairs, the closest of the whole side."""

    format: TableFormat = "csv"
    k: int = 10
    mode: Mode = "exact"
    exclude: Listed = None
    unseen: bool = False
    discount: float | None = None
    restart: float | None = None
    tag: Listed = None
    not_tag: Listed = None
    among: Listed = None
    min_overlap: int = 0
    fallback: Fallback = "none"

    def __post_init__(self) -> None:
        self.query()
        if self.pairs and self.side and self.to and self.side != self.to:
            raise BadInput("pairs are of one side, so side and to must be the same")
        if self.pairs and self.fallback != "none":
            raise BadInput("pairs take no fallback")

    def resolved(self, settings: Settings) -> Self:
        """Fill in the defaults, which for the restart and the discount are the engine's."""
        usual = (self.pairs and (self.side or self.to)) or "item"
        defaults = {"side": usual, "to": usual, "restart": settings.restart}
        defaults["discount"] = settings.discount
        return replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})

    def query(self) -> Query:
        """Return the options as a query, whose seed is to be replaced."""
        options = {k: v for k, v in asdict(self).items() if k in Query.__struct_fields__}
        options["to"] = self.to or "item"
        return query_of(item="?", **options)


class SmallWorld(Params, frozen=True, kw_only=True):
    nodes: Annotated[int, Meta(ge=3, le=2**32 - 1)]
    k: Annotated[int, Meta(ge=1, le=2**20)]
    p: Annotated[float, Meta(ge=0, le=1)]
    seed: Annotated[int, Meta(ge=0)] = 0

    parts: Annotated[int, Meta(ge=1, le=MOST_PARTS)] | None = None
    """How many ranges of nodes a cluster's workers share. The output is the same for any."""

    format: OutputFormat | None = None
    """That of the output, which by default has a line `u v` for each edge."""

    def __post_init__(self) -> None:
        if self.nodes <= 2 * self.k:
            raise BadInput(
                f"{self.nodes:,} nodes cannot each have {self.k:,} neighbours on either side; "
                f"ask for at least {2 * self.k + 1:,} nodes, or a smaller k"
            )


JOBS: dict[str, type[Params]] = {
    "scan": Scan,
    "communities": Communities,
    "motifs": Motifs,
    "paths": Paths,
    "top": Top,
    "smallworld": SmallWorld,
}


class Completed(Struct, frozen=True):
    """What a job found, and how to find it again. `Outcome` has the same fields."""

    seconds: float
    result: dict[str, Any]
    params: dict[str, Any] | None = None
    graph: JobGraph | None = None
    position: int | None = None

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        seconds, result = outcome.seconds or 0.0, outcome.result or {}
        return cls(seconds, result, outcome.params, outcome.graph, outcome.position)


class Task(Struct, frozen=True):
    """One worker's share of a job, on a graph that has reached the position `after`."""

    id: str
    job: str
    params: dict[str, Any]
    part: int = 0
    parts: int = 1
    after: int = 0
    offsets: dict[str, int] = {}
    """On Kafka: the offsets that `after` is the sum of."""
    version: Literal[1] = 1

    def outcome(self, status: CommandStatus, **details: Any) -> Outcome:
        parts = self.parts if self.parts > 1 else None
        return Outcome(
            id=self.id, command="job", job=self.job, status=status, parts=parts, **details
        )

    def done(self, completed: Completed) -> Outcome:
        output = f"/v1/jobs/{quote(self.id, safe='')}/output"
        return self.outcome("done", progress=1.0, output=output, **asdict(completed))


class JobSettings(Struct, frozen=True, kw_only=True):
    files: str | None = None
    """The folder in which jobs may name graph files."""

    any_file: bool = False
    """Let them name files outside it too: for a caller in this process."""

    output: str | None = None
    """The folder for what jobs write."""

    seconds: float = 3600.0
    memory: int | None = None
    """Bytes for each job; by default a quarter of the machine's."""

    disk: int | None = None
    """Bytes for all outputs together; by default a quarter of their disk."""

    workers: int = 2
    """How many jobs the embedded runtime runs at once."""


def parse_epsilon(epsilon: float | str) -> Fraction:
    """The decimal as it was written: 0.3 is three tenths, not the float nearest to that."""
    text = str(epsilon)
    if len(text) > EPSILON_CHARACTERS:
        raise BadInput(f"epsilon is longer than {EPSILON_CHARACTERS} characters")
    try:
        value = Decimal(text)
    except InvalidOperation:
        value = Decimal("NaN")
    if not (value.is_finite() and 0 < value <= 1):
        raise BadInput(f"epsilon must be a decimal above 0 and at most 1, not {text[:40]!r}")
    return Fraction(max(value, _BELOW_ANY_SIMILARITY))


def recorded_params(params: Params, projection: Side | None) -> dict[str, Any]:
    """Spell out the parameters as a request would, with the projection that was chosen.

    Those that say how to read and write files, and in how many parts, are left out unless given.
    """
    spelled = {
        name: value
        for name, value in msgspec.to_builtins(params).items()
        if value is not None or name not in (*READING_PARAMS, "format", "parts")
    }
    if projection is not None:
        spelled["projection"] = projection
    if isinstance(params, Scan):
        number = float(exact := parse_epsilon(params.epsilon))
        if parse_epsilon(number) == exact:  # It stays text only if a float would round it.
            spelled["epsilon"] = number
    return spelled


def parse_params(job: str, params: dict[str, Any]) -> Params:
    if job not in JOBS:
        raise BadInput(f"there is no job called {job[:40]!r}; choose from {', '.join(JOBS)}")
    try:
        parsed = msgspec.convert(params, JOBS[job])
    except msgspec.ValidationError as error:
        raise BadInput(f"bad parameters for {job}: {error}") from None
    given = [name for name in READING_PARAMS if params.get(name) is not None]
    if given and params.get("graph") is None:
        raise BadInput(f"{given[0]} says how to read a file, so it needs graph")
    return parsed
