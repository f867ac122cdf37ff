"""A view as plain arrays, to be stored or sent, and the way back.

A restored view and its original stay equal when they are fed alike, node numbers included.
A capture is O(nodes), since its large arrays are lazy, and read the live graph as it was. Drop it
soon, for the graph cannot be compacted meanwhile. These Structs are a stored format: a field may
be added at the end with a default, and none may be renamed.
"""

from copy import copy

from msgspec import Struct

from nearflow.graph.adjacency import Adjacency, RowsState
from nearflow.graph.columns import grown
from nearflow.graph.event_time.timeline import Timeline
from nearflow.graph.event_time.window import Window, WindowState
from nearflow.graph.idempotency import IdempotencyStore, KeyedWrite
from nearflow.graph.kernel import in_parallel
from nearflow.graph.names import Names, NamesState
from nearflow.graph.store import Graph
from nearflow.graph.stored import NO_SPARE, Spare
from nearflow.graph.tags import Tags, TagsState
from nearflow.graph.view import UNPLACED, Mapping, View
from nearflow.schemas.answers import Mark
from nearflow.schemas.arrays import Partitions
from nearflow.schemas.inputs import OWN_WRITES, Offsets
from nearflow.schemas.query import SIDES, Side

CAPTURED_BYTES = 16  # for each node: where its row starts, its length, and the size of its name


class Bookmark(Struct, frozen=True):
    """On Kafka: the place in the log topic from which a snapshot goes on."""

    topic_id: str
    offset: int


class ViewState(Struct, frozen=True):
    position: int
    names: dict[Side, NamesState]
    rows: dict[Side, RowsState]
    epoch: int
    side: Side
    partitions: int
    partition: Partitions
    keys: list[KeyedWrite]
    marks: list[tuple[str, Mark]]
    timeline: Timeline | None = None
    window: WindowState | None = None
    offsets: Offsets | None = None
    bookmark: Bookmark | None = None
    tags: dict[Side, TagsState] = {}
    purges: int = 0


def spare_for(view: View) -> Spare:
    """Get the memory that a capture needs, so that writes need not wait for that. Any thread."""
    nodes = sum(names.bound for names in view.graph.names.values())
    return Spare(CAPTURED_BYTES * (nodes + nodes // 50))  # More may come meanwhile.


def capture(view: View, spare: Spare = NO_SPARE) -> ViewState:
    """Return a state that later changes to the view leave alone."""
    graph, mapping = view.graph, view.mapping
    members = graph.names[mapping.side].bound
    return ViewState(
        position=view.position,
        names={side: graph.names[side].capture(spare) for side in SIDES},
        rows={side: graph.adjacency[side].capture(spare) for side in SIDES},
        epoch=mapping.epoch,
        side=mapping.side,
        partitions=mapping.count,
        partition=grown(mapping.partition, members, UNPLACED)[:members].copy(),
        keys=list(view.idempotency.keys.values()),
        marks=list(view.idempotency.marks.items()),
        timeline=copy(graph.timeline),
        window=graph.window.capture() if graph.window else None,
        offsets=view.offsets.copy(),
        tags={side: tags.capture() for side, tags in graph.tags.items() if tags},
        purges=view.purges,
    )


def restore(state: ViewState) -> View:
    """Return a view that shares no array with `state`."""
    graph = Graph()
    graph.timeline = copy(state.timeline)
    graph.window = Window.restore(state.window) if state.window else None

    def restore_side(side: Side) -> None:
        graph.names[side] = names = Names.restore(state.names[side])
        tags = state.tags.get(side)
        graph.tags[side] = Tags.restore(names, tags) if tags else Tags(names)
        graph.adjacency[side] = Adjacency.restore(state.rows[side])

    in_parallel(restore_side, SIDES)
    mapping = Mapping(state.epoch, state.side, state.partitions, state.partition.copy())
    # In format 1, the one partition of the edges topic was the only input.
    offsets = {OWN_WRITES: state.position} if state.offsets is None else state.offsets.copy()
    idempotency = IdempotencyStore(state.keys, state.marks)
    return View(graph, mapping, state.position, idempotency, offsets, state.purges)
