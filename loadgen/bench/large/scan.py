"""SCAN on over 100 million edges, beside the ppSCAN that NEARFLOW_BENCH_PPSCAN names.

ppSCAN reads only a binary form of its own, so that is set beside the CSR cache. Its times are
those that it reports itself, and it must find as many cores.
"""

from collections.abc import Iterator
from pathlib import Path

from nearflow.formats.graphs import read_graph, save_cache
from nearflow.loadgen.bench import graphs
from nearflow.loadgen.bench.large import programs
from nearflow.loadgen.bench.measure import Figure, beside, headed, ours
from nearflow.loadgen.bench.scan import ALL_ROLES, EPSILON, MU, PPSCAN, write_binary
from nearflow.operators.jobs.scan import warm_up
from nearflow.schemas.errors import NearflowError

EDGES = 105_000_000


def run() -> Iterator[Figure]:
    ppscan = programs.peer("NEARFLOW_BENCH_PPSCAN")
    warm_up()
    with programs.scratch() as folder:
        graph = graphs.named(graphs.skewed(programs.scaled(EDGES)))
        heading = f"scan, {len(graph.csr.neighbours) // 2:,} edges"
        graphs.write_edges(graph, folder / "text")
        save_cache(graph, folder / "cache")
        write_binary(graph.csr, folder)
        del graph
        read_graph(folder / "cache")  # This compiles the check for symmetry.
        yield from headed(heading, _measure(folder, ppscan))


def _measure(folder: Path, ppscan: Path | None) -> Iterator[Figure]:
    text, cache = (
        programs.job("scan", "--epsilon", EPSILON, "--mu", MU, "--graph", folder / name)
        for name in ("text", "cache")
    )
    yield from programs.alone("from text", text)
    found = cache.document()
    if ppscan is None:
        yield from programs.alone("from a cache", cache)
        yield Figure("without reading", found["seconds"], "s")
        return
    theirs = programs.measured([ppscan, folder, EPSILON, MU, "output"])
    with next(folder.glob("result-*")).open() as rows:
        cores = sum(row.startswith("c ") for row in rows)
    if cores != found["result"]["cores"]:
        raise NearflowError(f"nearflow finds {found['result']['cores']} cores, ppSCAN {cores}")
    reading, work = theirs.numbers(r"(?:input cost|without IO):(\d+) ms")
    theirs, terms = theirs._replace(seconds=(reading + work) / 1e3), ours(ALL_ROLES)
    yield from programs.compared("from a cache", cache, terms, theirs, PPSCAN)
    yield beside("without reading", found["seconds"], "s", terms, PPSCAN, work / 1e3)
