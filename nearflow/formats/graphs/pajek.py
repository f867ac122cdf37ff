"""Pajek: `*Vertices`, and then sections of arcs and edges as pairs, as lists or as a matrix.

Nodes go by their numbers, as the edges know them. A two-mode network is bipartite.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.edge_list import Column, EdgeList, all_lines
from nearflow.formats.graphs.measures import UNUSED_LENGTHS, is_numeric
from nearflow.formats.graphs.numbered import declared, numbered, require_count, require_room
from nearflow.formats.tables.table import listed, shown
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions

_WORD = re.compile(r'"((?:[^"\\]|\\"(?!\s|$)|\\)*+)"|(\S+)')
_EDGE_SECTIONS = "arcs", "edges", "arcslist", "edgeslist", "matrix"


class _Section(NamedTuple):
    name: str
    line: int
    words: list[str]
    rows: list[tuple[int, str]]


class _Edge(NamedTuple):
    line: int
    source: str
    target: str
    length: str | None = None
    has_more: bool = False


def read_pajek(blocks: Sequence[LineBlock], options: GraphOptions, arcs: bool) -> EdgeList:
    vertices, sections, others = _network(_sections(blocks))
    shape = "vertices" + " in_first_mode" * (len(vertices.words) > 1)
    nodes, users, *_ = *declared(vertices.line, vertices.words, shape), 0
    require_room(vertices.line, nodes)
    users = users if users < nodes else 0
    parts = [list(_edges(section, nodes, users)) for section in sections]
    edges = [edge for part in parts for edge in part]
    lines = [edge.line for edge in edges]
    sources = Column.of([edge.source for edge in edges], lines).nodes(1, nodes)
    targets = Column.of([edge.target for edge in edges], lines).nodes(1, nodes)
    has_lengths = any(edge.length for edge in edges)
    cells = Column.of([edge.length or "1" for edge in edges], lines)
    lengths = cells.lengths(options.decimal_mark) if has_lengths and arcs else None
    two_way = np.repeat([_is_two_way(s, users) for s in sections], list(map(len, parts))) > 0
    notes = [UNUSED_LENGTHS] * (has_lengths and not arcs)
    notes += ["Not read: what follows an edge's length"] * any(edge.has_more for edge in edges)
    notes += [f"Not read: the sections {listed(others)}"] * bool(others)
    is_bipartite = users and ((sources < users) != (targets < users)).all()
    return EdgeList(
        "Pajek",
        numbered(1, nodes),
        sources,
        targets,
        lengths,
        directed=not two_way.all(),
        users=users if is_bipartite else None,
        two_way=two_way,
        labels=_labels(vertices, nodes),
        notes=notes,
    )


def _sections(blocks: Sequence[LineBlock]) -> list[_Section]:
    sections: list[_Section] = []
    for line, text in all_lines(blocks, comments="%#"):
        if text[0] == "*":
            name, *words = text[1:].split() or [""]
            sections.append(_Section(name.lower(), line, words, []))
        elif sections:
            sections[-1].rows.append((line, text))
        else:
            raise BadInput(f"line {line}: expected `*Vertices`, found {shown(text)}")
    return sections


def _network(sections: Sequence[_Section]) -> tuple[_Section, list[_Section], list[str]]:
    """Return the vertices, the edges, and the names of a project's partitions and vectors."""
    vertices, edges, others, is_inside = None, [], [], True
    for section in sections:
        if section.name not in ("network", "vertices", *_EDGE_SECTIONS):
            others.append(f"*{section.name}")
            is_inside = False
        elif section.name == "network":
            is_inside = True
        elif section.name != "vertices":
            edges.append(section)
        elif is_inside and vertices:
            raise BadInput(f"line {section.line}: a second network begins; give each its own file")
        elif is_inside:
            vertices = section
    if vertices is None:
        raise BadInput("expected a line `*Vertices` with the number of nodes")
    return vertices, edges, others


def _is_two_way(section: _Section, users: int) -> bool:
    return section.name.startswith("edges") or (section.name == "matrix" and users > 0)


def _edges(section: _Section, nodes: int, users: int) -> Iterator[_Edge]:
    if section.name == "matrix":
        yield from _entries(section, users or nodes, nodes - users, users)
        return
    for line, text in section.rows:
        words = text.split()
        source, *rest = words[len(words) > 1 and words[0].endswith(":") :]  # `2:` is a relation.
        if section.name.endswith("list"):
            yield from (_Edge(line, source, target) for target in rest)
        elif not rest:
            raise BadInput(f"line {line}: an edge has only one end")
        else:
            length = rest[1] if len(rest) > 1 and is_numeric(rest[1]) else None
            yield _Edge(line, source, rest[0], length, len(rest) > 1 + bool(length))


def _entries(section: _Section, rows: int, columns: int, skipped: int) -> Iterator[_Edge]:
    cells = [(line, word) for line, text in section.rows for word in text.split()]
    require_count(section.line, "entries", rows * columns, len(cells))
    for at, (line, word) in enumerate(cells):
        if word.strip("0."):
            yield _Edge(line, str(at // columns + 1), str(at % columns + skipped + 1), word)


def _labels(vertices: _Section, nodes: int) -> pa.LargeStringArray | None:
    rows = [[a or b for a, b in _WORD.findall(text)[:2]] for _, text in vertices.rows]
    lines = [line for line, _ in vertices.rows]
    places = Column.of([row[0] for row in rows], lines).nodes(1, nodes)
    if not any(row[1:] for row in rows):
        return None
    given = pa.array([row[-1].replace('\\"', '"') for row in rows], pa.large_string())
    order = np.arange(len(rows), len(rows) + nodes)
    order[places] = np.arange(len(rows))
    return pa.concat_arrays([given, numbered(1, nodes)]).take(order)
