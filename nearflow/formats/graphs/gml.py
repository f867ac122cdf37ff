"""GML: nested lists of keys and values. Nodes are known by `id`, as the edges know them."""

import html
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.edge_list import Column, EdgeList, joined
from nearflow.formats.graphs.measures import choose_attribute
from nearflow.formats.tables.table import listed
from nearflow.schemas.arrays import Flags, Ints
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions

_TOKEN = re.compile(rb'"[^"]*"|#[^\n]*|[\[\]\n]|[^\s\[\]]+')
_KEY = re.compile(rb"(?!(?i:nan|inf)$)[A-Za-z_]\w*")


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

    def values(self, records: Ints, name: str, advice: str = "") -> Column:
        """Return the value that each node or edge has for a key."""
        has, keys = self.find(records, name)
        self.at(records).refuse(~has, f"has no {name}{advice}")
        text, lines, _ = self.at(keys + 1)
        return Column(pc.replace_substring_regex(text, '^"|"$', ""), lines)

    def find(self, records: Ints, name: str) -> tuple[Flags, Ints]:
        keys = np.append(self.keys(name, 2), len(self.depth))
        keys = keys[np.searchsorted(keys, records)]
        outside = np.flatnonzero(self.depth < 2)
        return keys < outside[np.searchsorted(outside, records + 1)], keys

    def keys_in(self, records: Ints) -> list[str]:
        """Return the distinct keys of these nodes or edges. The only bare values are numbers."""
        starts = np.flatnonzero(self._equal("[") & (self.depth == 2))
        inside = np.flatnonzero(self.depth == 2)
        owners = starts[np.searchsorted(starts, inside, "right") - 1] - 1
        words = pc.unique(self.tokens.text.take(inside[np.isin(owners, records)])).to_pylist()
        return [word.decode() for word in words if _KEY.fullmatch(word)]

    def at(self, places: Ints) -> Column:
        return Column(self.tokens.text.take(places), self.lines[places])

    def _equal(self, token: str) -> Flags:
        return np.asarray(pc.equal(self.tokens.text, token.encode()))


def read_gml(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    text = b"".join(block.data for block in blocks)
    document = _Document(text.replace("\N{NO-BREAK SPACE}".encode(), b" "))
    if (graphs := len(document.keys("graph", 0))) != 1:
        raise BadInput(f"expected one `graph [ ... ]`, found {graphs}")
    nodes, edges = document.keys("node", 1), document.keys("edge", 1)
    named = document.values(nodes, "id")
    ids = named.ids()
    named.refuse(np.asarray(pc.index_in(ids, ids)) != np.arange(len(ids)), "is the id of two nodes")
    sources, targets = (_places(document.values(edges, end), ids) for end in ("source", "target"))
    keys = [key for key in document.keys_in(edges) if key not in ("source", "target", "id")]
    key, notes = choose_attribute(keys, options, arcs)
    advice = "; --weight-column none reads the graph without lengths"
    lengths = document.values(edges, key, advice).lengths() if key else None
    directed = b"1" in document.at(document.keys("directed", 1) + 1).text.to_pylist()
    label = next((key for key in ("label", "name") if document.find(nodes, key)[0].all()), None)
    if unread := [key for key in document.keys_in(nodes) if key not in ("id", label)]:
        notes.append(f"Not read: the nodes' {listed(unread)}")
    labels = _labels(document.values(nodes, label)) if label else None
    ends = joined([sources]), joined([targets])
    return EdgeList("GML", ids, *ends, lengths, directed, labels=labels, notes=notes)


def _labels(labels: Column) -> pa.LargeStringArray:
    """GML is Latin-1 by its standard, but most programs write UTF-8 or character references."""
    cells = labels.text.to_pylist()
    try:
        texts = [cell.decode() for cell in cells]
    except UnicodeDecodeError:
        texts = [cell.decode("latin-1") for cell in cells]
    return pa.array(map(html.unescape, texts), pa.large_string())


def _places(ends: Column, ids: pa.LargeStringArray) -> Ints:
    places = np.asarray(pc.index_in(ends.ids(), ids).fill_null(-1))
    ends.refuse(places < 0, "is not the id of a node")
    return places
