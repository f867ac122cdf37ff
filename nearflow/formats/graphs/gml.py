"""GML: nested lists of keys and values. Nodes are known by `id`, as the edges know them."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.edge_list import Column, EdgeList, joined
from nearflow.schemas.arrays import Flags, Ints
from nearflow.schemas.errors import BadInput

LENGTH_KEYS = ("length", "distance", "weight", "value")

_TOKEN = re.compile(rb'"[^"]*"|#[^\n]*|[\[\]\n]|[^\s\[\]]+')


class _Document:
    def __init__(self, data: bytes) -> None:
        tokens = pa.array(_TOKEN.findall(data), pa.large_binary())
        lines = 1 + np.cumsum(np.asarray(pc.count_substring(tokens, "\n")))
        kept = ~np.asarray(pc.match_substring_regex(tokens, "^[#\n]"))
        self.lines = lines[kept]
        self.tokens = Column(tokens.filter(kept), self.lines)
        self.depth = np.cumsum(self._equal("[").astype(np.int64) - self._equal("]"))
        self.tokens.refuse(self.depth < 0, "closes no list")
        if len(self.depth) and self.depth[-1]:
            raise BadInput(f"line {lines[-1] - 1}: the file ends inside a list")

    def keys(self, name: str, depth: int) -> Ints:
        """Return the places of a key in the lists at some depth."""
        return np.flatnonzero((self._equal(name) & (self.depth == depth))[:-1])

    def values(self, records: Ints, name: str) -> Column:
        """Return the value that each node or edge has for a key."""
        has, keys = self.find(records, name)
        self.at(records).refuse(~has, f"has no {name}")
        text, lines = self.at(keys + 1)
        return Column(pc.replace_substring_regex(text, '^"|"$', ""), lines)

    def find(self, records: Ints, name: str) -> tuple[Flags, Ints]:
        keys = np.append(self.keys(name, 2), len(self.depth))
        keys = keys[np.searchsorted(keys, records)]
        outside = np.flatnonzero(self.depth < 2)
        return keys < outside[np.searchsorted(outside, records + 1)], keys

    def at(self, places: Ints) -> Column:
        return Column(self.tokens.text.take(places), self.lines[places])

    def _equal(self, token: str) -> Flags:
        return np.asarray(pc.equal(self.tokens.text, token.encode()))


def read_gml(blocks: Sequence[LineBlock], arcs: bool) -> EdgeList:
    text = b"".join(block.data for block in blocks)
    document = _Document(text.replace("\N{NO-BREAK SPACE}".encode(), b" "))
    if (graphs := len(document.keys("graph", 0))) != 1:
        raise BadInput(f"expected one `graph [ ... ]`, found {graphs}")
    nodes, edges = document.keys("node", 1), document.keys("edge", 1)
    named = document.values(nodes, "id")
    ids = named.ids()
    named.refuse(np.asarray(pc.index_in(ids, ids)) != np.arange(len(ids)), "is the id of two nodes")
    sources, targets = (_places(document.values(edges, end), ids) for end in ("source", "target"))
    key = next((key for key in LENGTH_KEYS if arcs and document.find(edges, key)[0].any()), None)
    lengths = document.values(edges, key).lengths() if key else None
    directed = b"1" in document.at(document.keys("directed", 1) + 1).text.to_pylist()
    return EdgeList("GML", ids, joined([sources]), joined([targets]), lengths, directed)


def _places(ends: Column, ids: pa.LargeStringArray) -> Ints:
    places = np.asarray(pc.index_in(ends.ids(), ids).fill_null(-1))
    ends.refuse(places < 0, "is not the id of a node")
    return places
