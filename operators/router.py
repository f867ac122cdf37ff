"""One epoch of Split's work: keep the members placed, and tell each partition what changed."""

from collections import defaultdict
from itertools import compress
from math import ceil

import numpy as np

from nearflow.algorithms.partitioning.placement import place
from nearflow.graph.columns import distinct, distinct_pairs, grown, sort_order
from nearflow.graph.rows import Rows
from nearflow.graph.store import Changes, Graph
from nearflow.graph.view import UNPLACED, Mapping
from nearflow.schemas.arrays import Floats, Ints, Nodes, Partitions
from nearflow.schemas.query import Side, opposite
from nearflow.schemas.settings import Settings
from nearflow.schemas.subgraph_messages import Entries, Update

SECOND_LOOK = 30  # A new member is placed at once, and again at this many edges.

# An edge changes its bridge's degree for every partition that holds the bridge. The edge's own
# partition hears of that at once, the others when the degree has moved by this factor.
DEGREE_SLACK = 1.25

# With a fixed number of partitions there is no cap, so one may grow to this many times the
# mean, and in any case to the floor.
IMBALANCE = 1.5
SIZE_FLOOR = 32

# Core matrices take 2.7 kB a member, and their partitions a copy of every edge. Where no query asks
# them, they are kept only up to this size.
SMALL_MEMBERS, SMALL_EDGES = 50_000, 2_000_000

Addressed = tuple[Partitions, Nodes, Nodes, Floats]  # partition, member, bridge, weight


def keeps_cores(graph: Graph, side: Side, partitions: int, settings: Settings) -> bool:
    """A mapping that has placed nobody yet has one partition, but may need thousands."""
    members = len(graph.names[side])
    is_small = members <= SMALL_MEMBERS and graph.edge_count() <= SMALL_EDGES
    is_single = partitions == 1 and (settings.partitions == 1 or members <= settings.partition_size)
    return is_small or is_single or settings.uses_cores


class Router:
    def __init__(
        self,
        graph: Graph,
        mapping: Mapping,
        settings: Settings,
        sequences: dict[int, int] | None = None,
    ) -> None:
        """Take over `mapping`, which may be out of date or too full in places.

        `sequences` are those of an earlier router of the same epoch.
        """
        self.mapping = mapping
        self.turned_away = 0
        """How often a member found no room in the partition that suited it best."""
        self._graph, self._settings = graph, settings
        self.sequences = sequences or {}
        self._edges_seen = np.minimum(self._members.length, SECOND_LOOK)
        self.feeds = keeps_cores(graph, mapping.side, mapping.count, settings)
        """Whether the SubGraphs get this epoch's edges."""
        self._announced = self._bridges.degree.copy() if self.feeds else np.zeros(0)
        self._placed: defaultdict[int, list[int]] | None = None  # Some may have left since.

        nodes = self._members.nodes()
        planned = grown(mapping.partition, len(self._members.length), UNPLACED)[nodes]
        planned[_beyond(planned, self._limit())] = UNPLACED
        mapping.partition = np.full(len(self._members.length), UNPLACED, np.int32)
        mapping.partition[nodes] = planned
        self.sizes = np.bincount(planned[planned != UNPLACED], minlength=mapping.count)
        (self._place if self.feeds else self._deal)(nodes[planned == UNPLACED])

    def load(self, partition: int, position: int) -> Update:
        """Return all that a partition holds. O(its edges), once the members have been grouped."""
        if self._placed is None:
            self._placed = defaultdict(list)
            self._note_places(self._members.nodes() if self.feeds else np.zeros(0, np.uint32))
        nodes = distinct(np.array(self._placed[partition], np.uint32))
        nodes = nodes[self.mapping.partition[nodes] == partition]
        members, bridges, weights = self._members.edges(nodes)
        entries = Entries(bridges, members, weights, self._bridges.degree[bridges])
        return self._update(partition, position, entries, reset=True)

    def route(self, changes: Changes, position: int) -> list[Update]:
        """Follow changes that the graph has just taken."""
        mapping = self.mapping
        members, bridges = changes.nodes[mapping.side], changes.nodes[opposite(mapping.side)]
        mapping.partition = grown(mapping.partition, len(self._members.length), UNPLACED)
        homes = mapping.partition[members]
        changed = [(homes, members, bridges, changes.weights)]
        changed += self._reseat(members, changes.rows)
        if not self.feeds:
            return []
        changed.append(self._announce(bridges))

        partitions, members, bridges, weights = map(np.concatenate, zip(*changed, strict=True))
        order = np.flatnonzero(partitions != UNPLACED)
        order = order[sort_order(partitions[order])]
        bridges, members, weights = bridges[order], members[order], weights[order]
        degrees = self._bridges.degree[bridges]
        counts = np.bincount(partitions[order])
        ends, addressees = np.cumsum(counts), np.flatnonzero(counts)
        spans = map(slice, (ends - counts)[addressees].tolist(), ends[addressees].tolist())
        return [
            self._update(
                partition, position, Entries(bridges[at], members[at], weights[at], degrees[at])
            )
            for partition, at in zip(addressees.tolist(), spans, strict=True)
        ]

    @property
    def _members(self) -> Rows:
        return self._graph.rows(self.mapping.side)

    @property
    def _bridges(self) -> Rows:
        return self._graph.rows(opposite(self.mapping.side))

    def _update(
        self, partition: int, position: int, entries: Entries, reset: bool = False
    ) -> Update:
        sequence = self.sequences[partition] = self.sequences.get(partition, -1) + 1
        # A partition that opens in mid-epoch begins with its first update.
        return Update(
            partition, self.mapping.epoch, sequence, position, reset or not sequence, entries
        )

    def _reseat(self, members: Nodes, rows: Nodes) -> list[Addressed]:
        """Place, reconsider or drop members. Return the edges that leave and enter partitions."""
        partition = self.mapping.partition
        nodes, which = np.unique(members, return_inverse=True)
        self._edges_seen = grown(self._edges_seen, len(partition))
        before = self._edges_seen[nodes]
        after = np.minimum(before + np.bincount(which, rows), SECOND_LOOK)
        alive = self._members.length[nodes] > 0
        self._edges_seen[nodes] = after * alive

        homes = partition[nodes]
        np.subtract.at(self.sizes, homes[~alive & (homes != UNPLACED)], 1)
        partition[nodes[~alive]] = UNPLACED
        due = alive & ((homes == UNPLACED) | ((before < SECOND_LOOK) & (after == SECOND_LOOK)))
        self._place(nodes[due])

        moved = alive & (partition[nodes] != homes) & self.feeds
        self._note_places(nodes[moved])
        movers, bridges, weights = self._members.edges(nodes[moved])
        old_homes = np.repeat(homes[moved], self._members.length[nodes[moved]])
        return [
            (old_homes, movers, bridges, np.zeros_like(weights)),
            (partition[movers], movers, bridges, weights),
        ]

    def _note_places(self, nodes: Nodes) -> None:
        if self._placed is not None:
            homes = self.mapping.partition[nodes].tolist()
            for node, home in zip(nodes.tolist(), homes, strict=True):
                self._placed[home].append(node)
                if len(self._placed[home]) > 2 * self.sizes[home] + SIZE_FLOOR:
                    homes_now = self.mapping.partition[self._placed[home]]
                    self._placed[home] = list({*compress(self._placed[home], homes_now == home)})

    def _announce(self, bridges: Nodes) -> Addressed:
        """Restate one edge to each holder of a bridge whose degree has drifted."""
        self._announced = grown(self._announced, len(self._bridges.degree))
        now, then = self._bridges.degree[bridges], self._announced[bridges]
        drifted = distinct(bridges[(now > then * DEGREE_SLACK) | (then > now * DEGREE_SLACK)])
        self._announced[drifted] = self._bridges.degree[drifted]
        bridges, members, weights = self._bridges.edges(drifted)
        partitions = self.mapping.partition[members]
        order, first = distinct_pairs(bridges, partitions)
        one = order[first]
        return partitions[one], members[one], bridges[one], weights[one]

    def _limit(self) -> int:
        if self._settings.partitions is None:
            return self._settings.partition_size
        mean = len(self._graph.names[self.mapping.side]) / self.mapping.count
        return max(ceil(IMBALANCE * mean), SIZE_FLOOR)

    def _place(self, nodes: Nodes) -> None:
        if len(nodes):
            limit, partition = self._make_room(nodes), self.mapping.partition
            sides = self._members, self._bridges
            self.turned_away += place(nodes, *sides, partition, self.sizes, limit)

    def _deal(self, nodes: Nodes) -> None:
        """Put new members wherever there is room: there may be millions, and no core is theirs."""
        room = np.maximum(self._make_room(nodes) - self.sizes, 0)
        homes = np.cumsum(room).searchsorted(np.arange(len(nodes)), "right")
        self.mapping.partition[nodes] = homes
        self.sizes += np.bincount(homes, minlength=len(self.sizes))

    def _make_room(self, nodes: Nodes) -> int:
        """Open as many partitions as these members need, and return how many one may hold."""
        mapping, limit = self.mapping, self._limit()
        newcomers = int(np.count_nonzero(mapping.partition[nodes] == UNPLACED))
        lacking = newcomers - int(np.maximum(limit - self.sizes, 0).sum())
        if lacking > 0:
            mapping.count += ceil(lacking / limit)
            self.sizes = np.pad(self.sizes, (0, mapping.count - len(self.sizes)))
            self.turned_away += lacking
        return limit


def _beyond(partitions: Partitions, limit: int) -> Ints:
    """Return the places of the entries that come after the first `limit` of their partition."""
    crowded = np.flatnonzero((np.bincount(partitions - UNPLACED) > limit)[partitions - UNPLACED])
    order = crowded[np.argsort(partitions[crowded], kind="stable")]
    ordered = partitions[order]
    return order[np.arange(len(order)) - np.searchsorted(ordered, ordered) >= limit]
