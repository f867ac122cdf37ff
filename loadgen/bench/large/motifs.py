"""All 29 patterns on a skewed graph of 20 million edges, beside NEARFLOW_BENCH_ESCAPE.

ESCAPE has one thread, so nearflow is also timed on one. ESCAPE is stopped once it has taken
PATIENCE times as long as that. Its figures are then lower bounds, and no counts are compared.
"""

from collections.abc import Iterator
from pathlib import Path

from nearflow.loadgen.bench import graphs
from nearflow.loadgen.bench.large import programs
from nearflow.loadgen.bench.measure import Figure, Terms, headed, ours
from nearflow.loadgen.bench.motifs import require_agreement
from nearflow.operators.jobs.motifs import warm_up

EDGES = 20_000_000
PATIENCE = 12


def run() -> Iterator[Figure]:
    escape = programs.peer("NEARFLOW_BENCH_ESCAPE")
    warm_up()
    with programs.scratch() as folder:
        graph = graphs.named(graphs.skewed(programs.scaled(EDGES)))
        graphs.write_edges(graph, path := folder / "graph.edges", counted=True)
        heading = f"5-node motifs, {len(graph.csr.neighbours) // 2:,} edges"
        yield from headed(heading, _measure(path, escape))


def _measure(path: Path, escape: Path | None) -> Iterator[Figure]:
    arguments = "motifs", "--size", 5, "--graph", path
    own = programs.job(*arguments)
    yield from programs.alone("from text", own)
    yield Figure("without reading", own.document()["seconds"], "s")
    if escape is None:
        return
    own = programs.job(*arguments, threads=1)
    yield Figure("without reading, on one thread", own.document()["seconds"], "s")
    theirs = programs.measured([escape, path], 1, PATIENCE * own.seconds, path.parent)
    if theirs.output is not None:
        require_agreement(own.document()["result"], path.with_name("out.txt"))
    terms = Terms("ESCAPE", 1, "stopped unfinished" if theirs.output is None else "exact counts")
    yield from programs.compared("from text", own, ours("exact counts", 1), theirs, terms)
