"""A graph with attributes as GEXF or GraphML, which Gephi, Cytoscape and NetworkX open."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, BinaryIO, NamedTuple
from xml.sax.saxutils import escape

import pyarrow as pa

from nearflow.schemas.output import GraphFormat

ROWS_AT_ONCE = 2**14

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_ENTITIES = {'"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'


class Drawing(NamedTuple):
    nodes: pa.Table
    """The columns `id`, which is unique, and `label`. Others are attributes, and may be null."""
    edges: Iterable[pa.RecordBatch]
    """The columns `source` and `target`, which hold ids, and perhaps `weight` and others."""
    directed: bool = False


def write_graph(drawing: Drawing, out: BinaryIO, format: GraphFormat) -> None:
    for text in (_gexf if format == "gexf" else _graphml)(drawing):
        out.write(text.encode())


def _gexf(drawing: Drawing) -> Iterator[str]:
    of_edges, edges = _with_attributes(drawing.edges, "weight")
    of_nodes = _attributes(drawing.nodes.schema, "id", "label")
    yield f'{_DECLARATION}<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
    yield f'<graph defaultedgetype="{_kind(drawing)}">\n'
    for owner, attributes in (("node", of_nodes), ("edge", of_edges)):
        lines = (
            f'<attribute id="{a}" title="{a}" type="{kind}"/>\n' for a, kind in attributes.items()
        )
        yield f'<attributes class="{owner}">\n{"".join(lines)}</attributes>\n' if attributes else ""
    yield "<nodes>\n"
    for node in _rows(drawing.nodes.to_batches()):
        fields = f'id="{node["id"]}" label="{node["label"]}"'
        yield f"<node {fields}>{_attvalues(node, of_nodes)}</node>\n"
    yield "</nodes>\n<edges>\n"
    for number, edge in enumerate(_rows(edges)):
        fields = " ".join(f'{name}="{text}"' for name, text in edge.items() if name not in of_edges)
        yield f'<edge id="{number}" {fields}>{_attvalues(edge, of_edges)}</edge>\n'
    yield "</edges>\n</graph>\n</gexf>\n"


def _attvalues(row: dict[str, str], attributes: dict[str, str]) -> str:
    values = "".join(f'<attvalue for="{a}" value="{row[a]}"/>' for a in attributes if a in row)
    return f"<attvalues>{values}</attvalues>" if values else ""


def _graphml(drawing: Drawing) -> Iterator[str]:
    of_edges, edges = _with_attributes(drawing.edges)
    of_nodes = _attributes(drawing.nodes.schema, "id")
    yield f'{_DECLARATION}<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for owner, attributes in (("node", of_nodes), ("edge", of_edges)):
        for name, kind in attributes.items():
            key = _key(owner, name)
            yield f'<key id="{key}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>\n'
    yield f'<graph edgedefault="{_kind(drawing)}">\n'
    for node in _rows(drawing.nodes.to_batches()):
        yield f'<node id="{node["id"]}">{_data("node", node, of_nodes)}</node>\n'
    for edge in _rows(edges):
        ends = f'source="{edge["source"]}" target="{edge["target"]}"'
        yield f"<edge {ends}>{_data('edge', edge, of_edges)}</edge>\n"
    yield "</graph>\n</graphml>\n"


def _data(owner: str, row: dict[str, str], attributes: dict[str, str]) -> str:
    return "".join(f'<data key="{_key(owner, a)}">{row[a]}</data>' for a in attributes if a in row)


def _key(owner: str, name: str) -> str:
    """The usual two keep their plain names, by which some programs know them."""
    return name if (owner, name) in (("node", "label"), ("edge", "weight")) else f"{owner}-{name}"


def _with_attributes(
    edges: Iterable[pa.RecordBatch], *others: str
) -> tuple[dict[str, str], Iterable[pa.RecordBatch]]:
    """Return the edges' attributes, which are declared at the top, and then the edges."""
    rest = iter(edges)
    if (first := next(rest, None)) is None:
        return {}, ()
    return _attributes(first.schema, "source", "target", *others), chain([first], rest)


def _kind(drawing: Drawing) -> str:
    return "directed" if drawing.directed else "undirected"


def _attributes(schema: pa.Schema, *others: str) -> dict[str, str]:
    """Return each attribute's type, under a name that both formats know."""

    def kind(type: pa.DataType) -> str:
        if pa.types.is_integer(type):
            return "long"
        if pa.types.is_boolean(type):
            return "boolean"
        return "double" if pa.types.is_floating(type) else "string"

    return {field.name: kind(field.type) for field in schema if field.name not in others}


def _rows(batches: Iterable[pa.RecordBatch]) -> Iterator[dict[str, str]]:
    for batch in batches:
        for first in range(0, len(batch), ROWS_AT_ONCE):
            for row in batch[first : first + ROWS_AT_ONCE].to_pylist():
                yield {name: _text(value) for name, value in row.items() if value is not None}


def _text(value: Any) -> str:
    """XML cannot hold most control characters even as references, so they are spelled out."""
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF"
    if isinstance(value, int | float):
        return str(value).lower()
    return escape(_NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], str(value)), _ENTITIES)
