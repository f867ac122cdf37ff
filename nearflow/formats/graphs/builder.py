"""Collect a graph node by node and edge by edge, for the formats that are not columns."""

from array import array
from collections import defaultdict
from collections.abc import Mapping
from functools import cache, partial
from types import MappingProxyType

import numpy as np
import pyarrow as pa

from nearflow.formats.graphs.edge_list import Column, EdgeList, joined
from nearflow.formats.graphs.measures import choose_attribute, length_among, place_of
from nearflow.formats.tables.numbers import decimal_mark_of
from nearflow.formats.tables.table import listed, shown
from nearflow.schemas.arrays import Flags, Floats
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions
from nearflow.schemas.query import SIDES

_NONE: Mapping[str, str] = MappingProxyType({})
_LABELS = "label", "name"
# The attributes by which nearflow, NetworkX and igraph mark the users and the items.
_SIDE_MARKS = {"side": SIDES, "bipartite": ("0", "1"), "type": ("false", "true")}


class GraphBuilder:
    """A node is numbered when it is first met. `place` is a line, or whatever `unit` names."""

    def __init__(self, options: GraphOptions, unit: str = "line") -> None:
        self._options, self._unit = options, unit
        self._nodes: dict[str, int] = {}
        self._declared: set[int] = set()
        self._node_values: dict[str, dict[int, str]] = defaultdict(dict)
        self._edge_values: dict[str, dict[int, str]] = defaultdict(dict)
        self._sources, self._targets, self._places = array("I"), array("I"), array("q")
        self._one_way = bytearray()
        self._may_measure = cache(partial(_may_measure, options.requested().get("length")))

    def node(self, id: str, place: int, attributes: Mapping[str, str] = _NONE) -> int:
        if not id:
            raise BadInput(f"{self._unit} {place}: a node has no id")
        node = self._nodes.setdefault(id, len(self._nodes))
        for name, value in attributes.items():
            values = self._node_values[name.lower()]
            if name.lower() in (*_LABELS, *_SIDE_MARKS):
                values[node] = value
        return node

    def declare(self, id: str, place: int, attributes: Mapping[str, str] = _NONE) -> None:
        """Add a node, in a format that lists each once."""
        if (node := self.node(id, place, attributes)) in self._declared:
            raise BadInput(f"{self._unit} {place}: {shown(id)} is the id of two nodes")
        self._declared.add(node)

    def edge(
        self,
        source: str,
        target: str,
        place: int,
        attributes: Mapping[str, str] = _NONE,
        directed: bool = False,
    ) -> None:
        if not source or not target:
            raise BadInput(f"{self._unit} {place}: an edge lacks its source or its target")
        for name, value in attributes.items():
            values = self._edge_values[name]
            if value and self._may_measure(name):
                values[len(self._places)] = value
        self._sources.append(self._nodes.setdefault(source, len(self._nodes)))
        self._targets.append(self._nodes.setdefault(target, len(self._nodes)))
        self._places.append(place)
        self._one_way.append(directed)

    def build(self, kind: str, arcs: bool) -> EdgeList:
        name, notes = choose_attribute(list(self._edge_values), self._options, arcs)
        lengths = None if name is None else self._lengths(name, notes)
        label = next((n for n in _LABELS if self._node_values.get(n)), "")
        side, is_item = self._sides()
        if unread := [name for name in self._node_values if name not in (label, side)]:
            notes.append(f"Not read: the nodes' {listed(unread)}")
        one_way = np.frombuffer(self._one_way, np.bool_)
        ends = joined([np.asarray(self._sources)]), joined([np.asarray(self._targets)])
        edges = EdgeList(kind, self._ids(), *ends, lengths, bool(one_way.any()), notes=notes)
        edges = edges._replace(two_way=~one_way, labels=self._labels(label))
        return edges if is_item is None else _users_first(edges, is_item)

    def _lengths(self, name: str, notes: list[str]) -> Floats:
        values, lengths = self._edge_values[name], np.ones(len(self._places))
        edges, texts = list(values), [value.strip() for value in values.values()]
        mark = self._options.decimal_mark or decimal_mark_of([t for t in texts if "," in t][:100])
        lengths[edges] = Column.of(texts, np.asarray(self._places)[edges], self._unit).lengths(mark)
        if missing := len(lengths) - len(edges):
            notes.append(f"{missing:,} of the edges have no {shown(name)}, and count as 1")
        return lengths

    def _ids(self) -> pa.LargeStringArray:
        """nearflow writes `user:ann`, since a user and an item may have the same id."""
        ids, sides = list(self._nodes), self._node_values.get("side", {})
        if set(sides.values()) <= set(SIDES) and len(sides) == len(ids):
            bare = [id.removeprefix(f"{sides[node]}:") for node, id in enumerate(ids)]
            is_marked = all(len(short) < len(id) for short, id in zip(bare, ids, strict=True))
            if is_marked and (len(set(bare)) == len(ids) or self._sides()[0] == "side"):
                ids = bare
        return pa.array(ids, pa.large_string())

    def _labels(self, name: str) -> pa.LargeStringArray | None:
        values = self._node_values.get(name, {})
        labels = (values.get(node) or id for id, node in self._nodes.items())
        return pa.array(labels, pa.large_string()) if values else None

    def _sides(self) -> tuple[str, Flags | None]:
        """Find an attribute that gives every node a side, so that each edge joins the two."""
        for name, marks in _SIDE_MARKS.items():
            values = self._node_values.get(name, {})
            if len(values) == len(self._nodes) and {v.lower() for v in values.values()} == {*marks}:
                is_item = np.array([values[n].lower() == marks[1] for n in range(len(values))])
                if (is_item[np.asarray(self._sources)] != is_item[np.asarray(self._targets)]).all():
                    return name, is_item
        return "", None


def _may_measure(request: str | None, name: str) -> bool:
    return (length_among([name]) if request is None else place_of(request, [name])) is not None


def _users_first(edges: EdgeList, is_item: Flags) -> EdgeList:
    order = np.argsort(is_item, kind="stable")
    place = np.argsort(order).astype(np.uint32)
    return edges._replace(
        ids=edges.ids.take(order),
        labels=None if edges.labels is None else edges.labels.take(order),
        sources=place[edges.sources],
        targets=place[edges.targets],
        users=int(np.count_nonzero(~is_item)),
    )
