"""Graphviz's DOT: statements of nodes and of chains of edges, in subgraphs that may be ends too."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.builder import GraphBuilder
from nearflow.formats.graphs.edge_list import EdgeList, text_of
from nearflow.formats.tables.table import shown
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.jobs import GraphOptions

MAX_DEPTH = 64
MOST_EDGES_AT_ONCE = 10**6  # `{a b} -- {c d}` joins every pair, so a short file could ask for many.

_TOKEN = re.compile(
    r"(?P<skipped>\s+|//.*|/\*(?s:.*?)(?:\*/|\Z)|#.*)"
    r'|"(?P<quoted>(?:[^"\\]|\\(?s:.))*+)"'
    r"|<(?P<html>(?:[^<>]|<[^<>]*+>)*+)>"
    r"|(?P<bare>-?[\d.]+(?:[eE][-+]?\d+)?(?!\w)|[\w\x80-\U0010ffff]+)"
    r"|(?P<mark>--|->|.)"
)
_KEYWORDS = "strict", "graph", "digraph", "subgraph", "node", "edge"


class _Token(NamedTuple):
    kind: str  # "id", or else the keyword or the mark itself
    text: str
    line: int


def read_dot(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    builder = GraphBuilder(options)
    _DotParser(_tokens("".join(map(text_of, blocks))), builder).graph()
    return builder.build("DOT", arcs)


def _tokens(text: str) -> Iterator[_Token]:
    line = 1
    for found in _TOKEN.finditer(text):
        group, word = found.lastgroup, found[found.lastgroup or 0]
        if group == "mark" or (group == "bare" and word.lower() in _KEYWORDS):
            yield _Token(word.lower(), word, line)
        elif group != "skipped":
            yield _Token("id", word.replace('\\"', '"').replace("\\\n", ""), line)
        line += found[0].count("\n")
    yield _Token("end", "the end of the file", line)


class _DotParser:
    def __init__(self, tokens: Iterator[_Token], builder: GraphBuilder) -> None:
        self._tokens, self._builder = tokens, builder
        self._next = next(tokens)
        self._directed = False

    def graph(self) -> None:
        self._accept("strict")
        self._directed = self._expect("graph", "digraph").kind == "digraph"
        self._accept("id")
        self._block({}, depth=1)
        self._accept(";")
        self._expect("end")

    def _block(self, defaults: dict[str, str], depth: int) -> list[str]:
        """Read `{ ... }`, in which edges have these attributes by default, and return its nodes."""
        if depth > MAX_DEPTH:
            raise TooLarge(f"line {self._next.line}: subgraphs are nested over {MAX_DEPTH} deep")
        self._expect("{")
        defaults, nodes = dict(defaults), []
        while not self._accept("}"):
            if self._accept("edge"):
                defaults |= self._attributes()
            elif self._accept("node", "graph"):
                self._attributes()
            elif not self._accept(";"):
                nodes += self._statement(defaults, depth)
        return list(dict.fromkeys(nodes))

    def _statement(self, defaults: dict[str, str], depth: int) -> list[str]:
        line, chain = self._next.line, [self._end(defaults, depth)]
        if self._accept("="):  # An attribute of the graph.
            self._expect("id")
            return []
        while self._accept("--", "->"):
            chain.append(self._end(defaults, depth))
        attributes, nodes = self._attributes(), [id for end in chain for id in end]
        for id in nodes:
            self._builder.node(id, line, attributes if len(chain) == 1 else {})
        for sources, targets in pairwise(chain):
            if len(sources) * len(targets) > MOST_EDGES_AT_ONCE:
                raise TooLarge(f"line {line}: this joins over {MOST_EDGES_AT_ONCE:,} pairs")
            for source, target in product(sources, targets):
                self._builder.edge(source, target, line, defaults | attributes, self._directed)
        return nodes

    def _end(self, defaults: dict[str, str], depth: int) -> list[str]:
        if self._accept("subgraph"):
            self._accept("id")
        if self._next.kind == "{":
            return self._block(defaults, depth + 1)
        ids = [self._expect("id").text]
        while mark := self._accept(":", ","):  # A port follows a colon, and a node a comma.
            ids += [self._expect("id").text] * (mark.kind == ",")
        return ids

    def _attributes(self) -> dict[str, str]:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._expect("id").text
                attributes[name] = self._expect("id").text if self._accept("=") else "true"
                self._accept(",", ";")
        return attributes

    def _accept(self, *kinds: str) -> _Token | None:
        if (token := self._next).kind not in kinds:
            return None
        self._next = next(self._tokens, token)
        return token

    def _expect(self, *kinds: str) -> _Token:
        if token := self._accept(*kinds):
            return token
        wanted, found = " or ".join(map(repr, kinds)), shown(self._next.text)
        raise BadInput(f"line {self._next.line}: DOT expects {wanted} here, and not {found}")
