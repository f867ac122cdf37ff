"""Graphs as JSON: the forms of NetworkX, D3 and Cytoscape, or a list of edges."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.builder import GraphBuilder
from nearflow.formats.graphs.edge_list import EdgeList, text_of
from nearflow.formats.tables.columns import graph_ends
from nearflow.formats.tables.table import listed, shown
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions

_Record: TypeAlias = dict[str, str]

_EXPECTED = (
    "this JSON is no graph: expected `nodes` with `edges` or `links`, or a list of edges; "
    "a log of users and items goes with --file"
)


def read_json(chunks: Iterable[bytes], options: GraphOptions, arcs: bool) -> EdgeList:
    try:
        return _read(_parsed(text_of(LineBlock(1, b"".join(chunks)))), options, arcs)
    except RecursionError:
        raise BadInput("the JSON is nested too deeply") from None
    except UnicodeEncodeError:
        raise BadInput("the JSON has half of a surrogate pair, which is no character") from None


def _parsed(text: str) -> dict[str, Any]:
    """Numbers stay as they are written, since they may be ids."""
    try:
        document = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        advice = "; JSON lines go with --file" * (error.msg == "Extra data")
        raise BadInput(f"line {error.lineno}: the JSON is damaged: {error.msg}{advice}") from None
    if not isinstance(document, dict):
        return {"edges": document}
    return document | (document["elements"] if isinstance(document.get("elements"), dict) else {})


def _read(document: dict[str, Any], options: GraphOptions, arcs: bool) -> EdgeList:
    builder, nodes = GraphBuilder(options, unit="entry"), _records(document.get("nodes", []))
    ids = [node.pop("id", str(at)) for at, node in enumerate(nodes)]
    for place, (id, node) in enumerate(zip(ids, nodes, strict=True), 1):
        builder.declare(id, place, node)
    edges = list(_edges(document, ids))
    keys = _end_keys(edges[0], options) if edges else []
    ends = [[edge.pop(key, "") for key in keys] for edge in edges]
    directed = document.get("directed") is True
    for place, ((source, target), edge) in enumerate(
        zip(_as_ids(ends, ids), edges, strict=True), 1
    ):
        builder.edge(source, target, place, edge, directed)
    return builder.build("node-link JSON", arcs)


def _edges(document: dict[str, Any], ids: list[str]) -> Iterator[_Record]:
    rows = document.get("adjacency")
    if not isinstance(rows, list) or len(rows) != len(ids):
        yield from _records(document.get("edges", document.get("links")))
        return
    is_directed, done = document.get("directed") is True, set()
    for source, row in zip(ids, rows, strict=True):
        for edge in _records(row):
            if (target := edge.pop("id", "")) not in done or is_directed:
                yield edge | {"source": source, "target": target}
        done.add(source)


def _records(items: object) -> list[_Record]:
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise BadInput(_EXPECTED)
    records = (item["data"] if _is_wrapped(item) else item for item in items)
    return [{key: _text(value) for key, value in record.items()} for record in records]


def _is_wrapped(item: dict[str, Any]) -> bool:
    """Cytoscape keeps each record under `data`."""
    return isinstance(item.get("data"), dict) and not item.keys() & {"id", "source"}


def _text(value: object) -> str:
    """A list is spelled as the tuple that it was in NetworkX."""
    if isinstance(value, list):
        return f"({', '.join(map(_text, value))})"
    return "" if value is None else str(value)


def _end_keys(edge: _Record, options: GraphOptions) -> list[str]:
    keys, requests = list(edge), options.requested()
    named = graph_ends(keys)
    usual = [keys[at] for at in named[:2]] if named and not named.is_bipartite else ["", ""]
    ends = [requests.get("source", usual[0]), requests.get("target", usual[1])]
    if not set(ends) <= set(keys):
        raise BadInput(
            f"the first edge has {listed(keys)}; name its ends with --source-column and "
            "--target-column, or give a log of users and items with --file"
        )
    return ends


def _as_ids(ends: list[list[str]], ids: list[str]) -> list[list[str]]:
    """D3 and early NetworkX give the ends as places in the list of nodes."""
    used = {end for pair in ends for end in pair}
    if not ids or not (unknown := used - {*ids, ""}):
        return ends
    by_place = {str(at): id for at, id in enumerate(ids)}
    if not used <= by_place.keys():
        raise BadInput(f"an edge leads to {shown(min(unknown))}, which is not the id of a node")
    return [[by_place[end] for end in pair] for pair in ends]
