"""Counting all patterns of up to five nodes, beside ESCAPE.

NEARFLOW_BENCH_ESCAPE names ESCAPE's `count_five` program; without it nearflow is timed alone.
NEARFLOW_BENCH_GRAPHS names a folder with any of GRAPHS; without it a graph is generated.
Both programs are timed from the same file of edges to the counts, and the counts must agree.
"""

import math
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from nearflow.formats.graphs import read_graph
from nearflow.graph.static.csr import Csr, from_edges
from nearflow.loadgen.bench.graphs import named, write_edges
from nearflow.loadgen.bench.large.programs import peer
from nearflow.loadgen.bench.measure import Figure, Terms, beside, ours, seconds
from nearflow.operators.jobs import motifs
from nearflow.schemas.errors import BadInput, NearflowError
from nearflow.schemas.jobs import Motifs

GRAPHS = ("soc-brightkite.mtx", "ca-AstroPh.edges", "facebook_combined.txt")

# The atlas number of the pattern on each line of ESCAPE's output. The other lines are the size
# of the graph and the patterns that are not connected.
_FIVES = (29, 30, 31, 34, 36, 35, 37, 38, 42, 41, 40, 43, 44, 46, 45, 47, 48, 50, 49, 51, 52)
_FOUR_STAR = 29
_LINES = {4: 6, 5: 7, **dict(enumerate(range(13, 19), 11)), **dict(enumerate(_FIVES, 30))}


def run() -> Iterator[Figure]:
    escape = peer("NEARFLOW_BENCH_ESCAPE")
    motifs.warm_up()
    for name, graph in _graphs():
        with TemporaryDirectory(prefix="nearflow-bench-") as folder:
            path = Path(folder) / "graph.edges"
            write_edges(named(graph), path, counted=True)
            yield _measure(f"5-node motifs, {name}", path, escape)


def require_agreement(result: dict[str, Any], escapes: Path) -> None:
    lines = escapes.read_text().split()
    for line, number in _LINES.items():
        count, theirs = result[f"G{number}"]["subgraphs"], float(lines[line])
        if number == _FOUR_STAR and 24 * count >= 2**63:
            continue  # ESCAPE's 64-bit sum has overflowed.
        # ESCAPE prints doubles, which are whole numbers to the last digit only below 2^53.
        if not math.isclose(count, theirs, rel_tol=0 if count < 2**53 else 1e-12):
            raise NearflowError(f"nearflow counts {count} of G{number}, ESCAPE {theirs:.0f}")


def _measure(what: str, path: Path, escape: Path | None) -> Figure:
    counts = _count(path)  # This also compiles the reader.
    our_time = seconds(lambda: _count(path))
    if not escape:
        return Figure(what, our_time, "s")
    command = [escape, path]
    their_time = seconds(
        lambda: subprocess.run(command, cwd=path.parent, stdout=subprocess.DEVNULL, check=True)
    )
    require_agreement(counts, path.with_name("out.txt"))
    return beside(
        what, our_time, "s", ours("exact counts"), Terms("ESCAPE", 1, "exact counts"), their_time
    )


def _count(path: Path) -> dict[str, Any]:
    return motifs.run(Motifs(size=5), read_graph(path), lambda done: None).result


def _graphs() -> Iterator[tuple[str, Csr]]:
    folder = os.environ.get("NEARFLOW_BENCH_GRAPHS")
    if not folder:
        yield "a generated graph", _collaborations(authors=20_000, papers=15_000)
        return
    paths = [path for name in GRAPHS if (path := Path(folder) / name).exists()]
    if not paths:
        raise BadInput(f"NEARFLOW_BENCH_GRAPHS is {folder}, which has none of {', '.join(GRAPHS)}")
    for path in paths:
        yield path.stem, read_graph(path).csr


def _collaborations(authors: int, papers: int) -> Csr:
    """Overlapping cliques, uneven in size, on nodes that are uneven in degree."""
    rng = np.random.default_rng(1)
    teams = (
        (authors * rng.random(size) ** 2).astype(np.int64)
        for size in np.minimum(1 + rng.zipf(2.2, papers), 40)
    )
    ends = np.hstack([team[np.array(np.triu_indices(len(team), 1))] for team in teams])
    return from_edges(authors, ends[0], ends[1])[0]
