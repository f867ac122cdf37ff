"""Read a graph file of any format, compressed or not, and say how it was read."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
from msgspec.structs import replace

from nearflow.formats.files.content import open_content
from nearflow.formats.files.text import LineBlock, decode, split_blocks
from nearflow.formats.graphs import adjacency, lists, numbered, python_literals
from nearflow.formats.graphs.cache import is_cache, load_cache
from nearflow.formats.graphs.dot import read_dot
from nearflow.formats.graphs.edge_list import Column, EdgeList, joined_lengths, lines_of
from nearflow.formats.graphs.gml import read_gml
from nearflow.formats.graphs.json_graphs import read_json
from nearflow.formats.graphs.matrix import read_matrix
from nearflow.formats.graphs.pajek import read_pajek
from nearflow.formats.graphs.recognition import recognise, recognise_document
from nearflow.formats.graphs.xml_graphs import declared_encoding, read_xml
from nearflow.formats.tables.table import Note, shown
from nearflow.graph.static.csr import NamedGraph, from_edges, from_weighted_edges
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import READING_PARAMS, GraphOptions
from nearflow.schemas.reading import DELIMITER_NAMES, NO_COLUMN


class LineFormat(NamedTuple):
    read: Callable[[Sequence[LineBlock], GraphOptions, bool], EdgeList]
    columns: tuple[str, ...] = ()  # those that a user may choose


class DocumentFormat(NamedTuple):
    read: Callable[[Iterable[bytes], GraphOptions, bool], EdgeList]
    columns: tuple[str, ...] = ("length",)


_ALL_COLUMNS = "source", "target", "length", "time"

READERS: dict[str, LineFormat | DocumentFormat] = {
    "edges": LineFormat(lists.read_list, _ALL_COLUMNS),
    "counted": LineFormat(numbered.read_counted, ("length", "time")),
    "snap": LineFormat(lists.read_snap, _ALL_COLUMNS),
    "konect": LineFormat(lists.read_konect, _ALL_COLUMNS),
    "networkx": LineFormat(python_literals.read_dict_edges, ("length",)),
    "adjacency": LineFormat(adjacency.read_adjacency),
    "multiline": LineFormat(python_literals.read_multiline, ("length",)),
    "sif": LineFormat(adjacency.read_sif),
    "lgl": LineFormat(adjacency.read_lgl),
    "matrix": LineFormat(read_matrix),
    "mtx": LineFormat(numbered.read_matrix_market),
    "metis": LineFormat(numbered.read_metis),
    "dimacs": LineFormat(numbered.read_dimacs),
    "pajek": LineFormat(read_pajek),
    "gml": LineFormat(read_gml, ("length",)),
    "dot": LineFormat(read_dot, ("length",)),
    "graphml": DocumentFormat(read_xml),
    "gexf": DocumentFormat(read_xml),
    "xgmml": DocumentFormat(read_xml),
    "json": DocumentFormat(read_json, ("source", "target", "length")),
}
_NO_OPTIONS = GraphOptions()
_DOUBLE_COLONS = re.compile(r"[^\s:,;]+::[^\s:,;]+(::.*)?")


def read_graph(
    path: str | Path,
    *,
    format: str | None = None,
    arcs: bool = False,
    options: GraphOptions = _NO_OPTIONS,
    note: Note = lambda _: None,
) -> NamedGraph:
    """Read an undirected graph; with `arcs`, keep the lengths and direction that the file has."""
    options = _with_format(options, format)
    with _naming(path):
        if is_cache(path):
            return _read_cache(path, options, arcs, note)
        listed = _read_edge_list(path, options, arcs)
    is_directed = listed.directed if options.directed is None else options.directed
    directed = arcs and is_directed
    edges = _both_ways(listed) if directed and options.directed is None else listed
    csr, lengths = from_edges(
        len(edges.ids), edges.sources, edges.targets, edges.lengths, directed=directed
    )
    graph = NamedGraph(csr, lengths, edges.ids, edges.users, directed=directed, labels=edges.labels)
    _report(path, graph, listed, is_directed, note)
    return graph


def read_weighted_graph(
    path: str | Path,
    *,
    format: str | None = None,
    options: GraphOptions = _NO_OPTIONS,
    note: Note = lambda _: None,
) -> NamedGraph:
    """Read an undirected graph, and take as weights the numbers that `arcs` takes as lengths."""
    options = _with_format(options, format)
    with _naming(path):
        if is_cache(path):
            raise BadInput("a CSR cache keeps lengths and no weights; give the file it came from")
        listed = _read_edge_list(path, options, arcs=True)
        edges = listed.sources, listed.targets, listed.lengths
        csr, weights = from_weighted_edges(len(listed.ids), *edges)
    graph = NamedGraph(csr, None, listed.ids, listed.users, weights=weights, labels=listed.labels)
    _report(path, graph, listed, bool(options.directed or listed.directed), note)
    return graph


def _with_format(options: GraphOptions, format: str | None) -> GraphOptions:
    format = options.graph_format if format is None else format
    if format is not None and format not in READERS:
        raise BadInput(f"{format[:40]!r} is no graph format; choose from {', '.join(READERS)}")
    return replace(options, graph_format=format)


@contextmanager
def _naming(path: str | Path) -> Iterator[None]:
    try:
        yield
    except BadInput as error:
        raise type(error)(f"{Path(path).name}: {error}") from None


def _read_cache(path: str | Path, options: GraphOptions, arcs: bool, note: Note) -> NamedGraph:
    given = [name for name in READING_PARAMS if getattr(options, name) is not None]
    if given and (given, options.directed) != (["directed"], True):
        raise BadInput("a CSR cache is read as it was saved; give such flags with --save-cache")
    graph = load_cache(path, arcs=arcs)
    note(f"Read {Path(path).name} as a CSR cache: {len(graph.ids):,} nodes")
    return graph


def _read_edge_list(path: str | Path, options: GraphOptions, arcs: bool) -> EdgeList:
    arcs = arcs and options.requested().get("length") != NO_COLUMN
    with open_content(path, lambda done, total: None) as content:
        if content.head.startswith(b"PAR1"):
            raise BadInput("this is Parquet; give it with --file, or save it as CSV")
        text = decode(content.chunks, options.encoding or declared_encoding(content.head))
        start = next(text, b"")
        listed = _read_text(chain([start], text), start, Path(path).name, options, arcs)
    if not len(listed.ids):
        raise BadInput("the file has no nodes")
    return _by_labels(listed) if options.labels else listed


def _read_text(
    text: Iterator[bytes], start: bytes, name: str, options: GraphOptions, arcs: bool
) -> EdgeList:
    format = options.graph_format or recognise_document(start)
    if isinstance(reader := READERS.get(format or ""), DocumentFormat):
        _require_columns(reader.columns, options, "this format")
        return reader.read(text, options, arcs)
    blocks: Sequence[LineBlock] = list(split_blocks(text))
    if not blocks or not any(lines_of(blocks)):
        raise BadInput("the file is empty")
    blocks, options = _with_short_delimiter(blocks, options)
    if format != "networkx":
        blocks = python_literals.with_quoted_tuples(blocks)
    reader = READERS[format := format or recognise(blocks, name, options)]
    assert isinstance(reader, LineFormat)
    _require_columns(reader.columns, options, f"the format {format}")
    return reader.read(blocks, options, arcs)


def _with_short_delimiter(
    blocks: Sequence[LineBlock], options: GraphOptions
) -> tuple[Sequence[LineBlock], GraphOptions]:
    """Rows are split at one character, so tabs take the place of a delimiter such as `::`."""
    delimiter = DELIMITER_NAMES.get(options.delimiter or "", options.delimiter)
    rows = [text for _, text in lines_of(blocks, 20) if text[0] not in "#%"]
    if delimiter is None and rows and all(map(_DOUBLE_COLONS.fullmatch, rows)):
        delimiter = None if any(" " in text.partition("{")[0] for text in rows) else "::"
    if delimiter is None or len(delimiter) == 1:
        return blocks, options
    tabbed = [LineBlock(b.line, b.data.replace(delimiter.encode(), b"\t")) for b in blocks]
    return tabbed, replace(options, delimiter="\t")


def _require_columns(columns: Sequence[str], options: GraphOptions, format: str) -> None:
    for role, request in options.requested().items():
        if role not in columns and request != NO_COLUMN:
            raise BadInput(
                f"{format} has no {role} column to choose; leave out that flag, "
                "or read the file as a table with --graph-format edges"
            )
    if options.is_bipartite and columns != _ALL_COLUMNS:
        raise BadInput(f"{format} has no user and item columns; give a log with --file")


def _by_labels(listed: EdgeList) -> EdgeList:
    if (labels := listed.labels) is None:
        raise BadInput("its nodes have no labels; leave out --labels")
    users = listed.users or 0
    for side in (labels[:users], labels[users:]):
        repeated = np.asarray(pc.index_in(side, side)) != np.arange(len(side))
        nodes = Column(side, range(1, len(side) + 1), "node")
        nodes.refuse(repeated, "is the label of two nodes; leave out --labels")
    return listed._replace(ids=labels, labels=None)


def _both_ways(listed: EdgeList) -> EdgeList:
    """Add the way back for the undirected edges of a graph that also has directed ones."""
    if (back := listed.two_way) is None or not back.any():
        return listed
    sources, targets, lengths = listed.sources, listed.targets, listed.lengths
    return listed._replace(
        sources=np.concatenate([sources, targets[back]]),
        targets=np.concatenate([targets, sources[back]]),
        lengths=None if lengths is None else joined_lengths([lengths, lengths[back]]),
    )


def _report(
    path: str | Path, graph: NamedGraph, listed: EdgeList, is_directed: bool, note: Note
) -> None:
    note(f"Read {Path(path).name} as {listed.kind}: {_summary(graph, listed)}")
    for sentence in listed.notes:
        note(sentence)
    if is_directed and not graph.directed:
        note("The edges are directed, but this job takes each in both directions")
    if graph.labels is not None and not graph.labels.equals(graph.ids):
        at = pc.index(pc.equal(graph.labels, graph.ids), False).as_py()
        id, label = (shown(names[at].as_py()) for names in (graph.ids, graph.labels))
        note(f"Nodes go by their ids, so {label} is {id}; --labels names them by their labels")


def _summary(graph: NamedGraph, listed: EdgeList) -> str:
    edges = len(graph.csr.neighbours) // (1 if graph.directed else 2)
    summary = (
        f"{len(graph.ids):,} nodes, {edges:,} {'arcs' if graph.directed else 'undirected edges'}"
    )
    if graph.lengths is not None:
        summary += " with lengths"
    if graph.weights is not None:
        summary += ", weighted by repeats" if listed.lengths is None else " with weights"
    if graph.users is not None:
        summary += ", bipartite"
    if loops := int((listed.sources == listed.targets).sum()):
        summary += f"; {loops:,} loops dropped"
    return summary
