"""A graph with attributes as GEXF or GraphML, which Gephi, Cytoscape and NetworkX open."""

import math
import re
from collections.abc import Iterable, Iterator
from itertools import count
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
    """The columns `source` and `target`, which hold ids, and perhaps `weight`."""
    directed: bool = False


def write_graph(drawing: Drawing, out: BinaryIO, format: GraphFormat) -> None:
    for text in (_gexf if format == "gexf" else _graphml)(drawing):
        out.write(text.encode())


def _gexf(drawing: Drawing) -> Iterator[str]:
    attributes = _attributes(drawing.nodes, "id", "label")
    yield f'{_DECLARATION}<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
    yield f'<graph defaultedgetype="{_kind(drawing)}">\n<attributes class="node">\n'
    for name, kind in attributes.items():
        yield f'<attribute id="{name}" title="{name}" type="{kind}"/>\n'
    yield "</attributes>\n<nodes>\n"
    for node in _rows(drawing.nodes.to_batches()):
        values = "".join(
            f'<attvalue for="{a}" value="{node[a]}"/>' for a in attributes if a in node
        )
        inside = f"<attvalues>{values}</attvalues>" if values else ""
        yield f'<node id="{node["id"]}" label="{node["label"]}">{inside}</node>\n'
    yield "</nodes>\n<edges>\n"
    for number, edge in zip(count(), _rows(drawing.edges)):
        fields = " ".join(f'{name}="{value}"' for name, value in edge.items())
        yield f'<edge id="{number}" {fields}/>\n'
    yield "</edges>\n</graph>\n</gexf>\n"


def _graphml(drawing: Drawing) -> Iterator[str]:
    attributes = _attributes(drawing.nodes, "id")
    yield f'{_DECLARATION}<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for name, kind in attributes.items():
        yield f'<key id="node-{name}" for="node" attr.name="{name}" attr.type="{kind}"/>\n'
    yield '<key id="weight" for="edge" attr.name="weight" attr.type="double"/>\n'
    yield f'<graph edgedefault="{_kind(drawing)}">\n'
    for node in _rows(drawing.nodes.to_batches()):
        values = "".join(f'<data key="node-{a}">{node[a]}</data>' for a in attributes if a in node)
        yield f'<node id="{node["id"]}">{values}</node>\n'
    for edge in _rows(drawing.edges):
        weight = f'<data key="weight">{edge["weight"]}</data>' if "weight" in edge else ""
        yield f'<edge source="{edge["source"]}" target="{edge["target"]}">{weight}</edge>\n'
    yield "</graph>\n</graphml>\n"


def _kind(drawing: Drawing) -> str:
    return "directed" if drawing.directed else "undirected"


def _attributes(nodes: pa.Table, *others: str) -> dict[str, str]:
    """Return each attribute's type, under a name that both formats know."""

    def kind(type: pa.DataType) -> str:
        if pa.types.is_integer(type):
            return "long"
        return "double" if pa.types.is_floating(type) else "string"

    return {field.name: kind(field.type) for field in nodes.schema if field.name not in others}


def _rows(batches: Iterable[pa.RecordBatch]) -> Iterator[dict[str, str]]:
    for batch in batches:
        for first in range(0, len(batch), ROWS_AT_ONCE):
            for row in batch[first : first + ROWS_AT_ONCE].to_pylist():
                yield {name: _text(value) for name, value in row.items() if value is not None}


def _text(value: Any) -> str:
    """XML cannot hold most control characters even as references, so they are spelled out."""
    if isinstance(value, float) and math.isinf(value):
        return "INF"
    return escape(_NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], str(value)), _ENTITIES)
