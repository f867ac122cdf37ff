"""GraphML, GEXF and Cytoscape's XGMML, under the limits that XML dumps have.

All three have `node` and `edge` elements inside a `graph`. They differ in how they spell
attributes and direction. The nodes of nested graphs join the outer one.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple
from xml.parsers import expat

from nearflow.formats.files.text import UNDECODABLE
from nearflow.formats.graphs.builder import GraphBuilder
from nearflow.formats.graphs.edge_list import EdgeList
from nearflow.formats.tables.table import shown
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.jobs import GraphOptions
from nearflow.schemas.reading import MAX_ROW_BYTES

MAX_DEPTH = 64

_KINDS = {"graphml": "GraphML", "gexf": "GEXF", "graph": "XGMML"}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)""")
_ONE_WAY = "directed", "true", "1"
_ITEMS = "node", "edge"


class _Element(NamedTuple):
    name: str
    attributes: dict[str, str]
    line: int
    values: dict[str, str]  # of a node or an edge: its attributes in the graph's sense


def read_xml(chunks: Iterable[bytes], options: GraphOptions, arcs: bool) -> EdgeList:
    parser = _GraphParser(GraphBuilder(options))
    parser.read(chunks)
    return parser.builder.build(parser.kind, arcs)


def declared_encoding(head: bytes) -> str | None:
    """A declaration that could be read as ASCII is wrong if it claims wider characters."""
    if (declared := _DECLARED.match(head)) is None:
        return None
    name = declared[1].decode()
    try:
        return name if "<".encode(name) == b"<" else None
    except (LookupError, ValueError):
        raise BadInput(f"line 1: unknown encoding {shown(name)}; set --encoding") from None


class _GraphParser:
    def __init__(self, builder: GraphBuilder) -> None:
        self.builder, self.kind = builder, ""
        self._parser = expat.ParserCreate("utf-8")
        self._parser.buffer_text = True
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._collect
        self._open: list[_Element] = []
        self._text = ""
        self._blank_lines = 0
        self._directed: list[bool] = []  # by open graph
        self._has_graph = False
        self._titles: dict[str, dict[str, str]] = {item: {} for item in _ITEMS}
        self._defaults: dict[str, dict[str, str]] = {item: {} for item in _ITEMS}

    def read(self, chunks: Iterable[bytes]) -> None:
        fed = 0
        for chunk in chunks:
            if not fed:  # Expat allows nothing before the declaration.
                self._blank_lines += chunk.removesuffix(chunk.lstrip()).count(b"\n")
                chunk = chunk.lstrip()
            self._feed(chunk, fed)
            fed += len(chunk)
            self._limit(fed - self._parser.CurrentByteIndex)
        try:
            self._parser.Parse(b"", True)
        except expat.ExpatError:
            raise BadInput(f"line {self._line()}: the XML is truncated") from None

    def _feed(self, chunk: bytes, offset: int) -> None:
        try:
            self._parser.Parse(chunk)
        except expat.ExpatError as error:
            reason = f"the XML is damaged: {expat.ErrorString(error.code)}"
            if not chunk[max(self._parser.ErrorByteIndex - offset, 0) :][:1].isascii():
                reason = UNDECODABLE
            raise BadInput(f"line {self._line()}: {reason}") from None

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _limit(self, size: int) -> None:
        if size > MAX_ROW_BYTES:
            limit = f"the limit of {MAX_ROW_BYTES:,} bytes"
            raise TooLarge(f"line {self._line()}: a tag, comment or value is over {limit}")

    def _refuse_doctype(self, name: str, *_: object) -> None:
        self._recognise(name)
        raise BadInput(f"line {self._line()}: a DOCTYPE and its entities are not allowed")

    def _recognise(self, root: str) -> None:
        if root not in _KINDS:
            advice = "; a wiki's dump goes with --file" * (root == "mediawiki")
            raise BadInput(
                f"line {self._line()}: this is XML or HTML, but not GraphML, GEXF or XGMML: "
                f"it starts with {shown(root)}{advice}"
            )
        self.kind = _KINDS[root]

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        element = _Element(name.rpartition(":")[2], attributes, self._line(), {})
        self._limit(sum(map(len, attributes.values())))
        if not self._open:
            self._recognise(element.name)
        if len(self._open) >= MAX_DEPTH:
            raise TooLarge(f"line {element.line}: elements are nested over {MAX_DEPTH} deep")
        if element.name == "graph":
            self._start_graph(attributes)
        elif element.name == "hyperedge":
            raise BadInput(f"line {element.line}: a hyperedge cannot be read as an edge")
        self._open.append(element)
        self._text = ""

    def _start_graph(self, attributes: dict[str, str]) -> None:
        if self._has_graph and not self._directed:
            raise BadInput(f"line {self._line()}: a second graph begins; give each its own file")
        said = _first(attributes, "edgedefault", "defaultedgetype", "directed")
        self._directed.append(said.lower() in _ONE_WAY if said else any(self._directed[-1:]))
        self._has_graph = True

    def _collect(self, text: str) -> None:
        if self._open[-1].name in ("data", "default"):
            self._text += text
            self._limit(len(self._text))

    def _end(self, _: str) -> None:
        element = self._open.pop()
        match element.name:
            case "graph":
                self._directed.pop()
            case "node" | "edge" if self._open[-1].name in ("graph", "nodes", "edges"):
                self._add(element)
            case "key" | "attribute":
                self._define(element)
            case "default":
                self._open[-1].values["default"] = self._text
            case "data":
                self._assign(self._open[-1], _first(element.attributes, "key"), self._text)
            case "attvalue" | "att":
                owner = self._open[-2 if self._open[-1].name == "attvalues" else -1]
                key = _first(element.attributes, "for", "id", "name")
                self._assign(owner, key, _first(element.attributes, "value"))

    def _define(self, key: _Element) -> None:
        id, title = key.attributes.get("id", ""), _first(key.attributes, "attr.name", "title", "id")
        owner = key.attributes.get("for") or self._open[-1].attributes.get("class", "all")
        for item in _ITEMS:
            if owner in (item, "all"):
                self._titles[item][id] = title
                if "default" in key.values:
                    self._defaults[item][title] = key.values["default"]

    def _assign(self, owner: _Element, key: str, value: str) -> None:
        if owner.name in _ITEMS:
            owner.values[self._titles[owner.name].get(key, key)] = value

    def _add(self, element: _Element) -> None:
        name, attributes, line, values = element
        own = {key: attributes[key] for key in ("label", "weight") if key in attributes}
        values = self._defaults[name] | own | values
        if name == "node":
            self.builder.declare(_first(attributes, "id"), line, values)
            return
        said = _first(attributes, "directed", "type", "cy:directed")
        directed = said.lower() in _ONE_WAY if said else any(self._directed[-1:])
        ends = _first(attributes, "source"), _first(attributes, "target")
        self.builder.edge(*ends, line, values, directed)


def _first(attributes: dict[str, str], *names: str) -> str:
    for name in names:
        if name in attributes:
            return attributes[name]
    return ""
