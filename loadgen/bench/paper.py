"""The recompute and FSU beside the source paper's way, done with SciPy's best routines.

Both sides have the same number of partitions and one thread. The graph is a tenth of the paper's,
so that 3 partitions are as large as its 30. The other count is the one that nearflow would choose.
"""

import time
from collections.abc import Iterator
from itertools import islice
from threading import Event
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from nearflow.algorithms.partitioning import metis
from nearflow.loadgen.bench import logs
from nearflow.loadgen.bench.measure import Figure, Terms, beside, headed, ours, seconds
from nearflow.loadgen.bench.peers import DAMPING, Peer
from nearflow.loadgen.bench.rig import Rig
from nearflow.schemas.arrays import Floats
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.settings import Settings

COUNTS = 3, 63
BLOCK = 1000  # edges between two updates of the cores
RESOLUTION = 1000  # METIS takes whole weights: this many stand for one edit.
TIMED_EDGES = 200


class Paper(NamedTuple):
    recompute_seconds: float
    stream_rate: float  # edges a second


def run() -> Iterator[Figure]:
    log = logs.generated(logs.TENTH)
    with threadpool_limits(1):
        for count in COUNTS:
            yield from headed(f"{count} partitions", _compare(log, count))


def _compare(log: EdgeBatch, count: int) -> Iterator[Figure]:
    theirs, rig = measure(Peer(log).edges, count), Rig(log, Settings(partitions=count))
    recompute = seconds(rig.partition) + seconds(rig.settle)
    terms = ours("cuts each member's 8 strongest links", threads=1)
    peer = Terms("the paper's way", 1, "cuts the whole projection")
    yield beside("recompute", recompute, "s", terms, peer, theirs.recompute_seconds)
    terms = ours("float64, with the graph and every partition that a bridge is in", threads=1)
    peer = peer._replace(accuracy="float64, one core matrix alone")
    for what, block in (("FSU, an edge at a time", 1), (f"FSU, in blocks of {BLOCK:,}", BLOCK)):
        yield beside(what, rig.stream_rate(block), "edges/s", terms, peer, theirs.stream_rate)


def measure(edges: sparse.csr_array, partitions: int) -> Paper:
    """`edges` is M, pages by editors. Each core matrix is dropped once built, to spare memory."""
    began = time.perf_counter()
    links = _whole_numbers(edges.T.tocsr() @ (sparse.diags_array(1 / edges.sum(axis=1)) @ edges))
    homes = metis.cut(links.indptr, links.indices, links.data, partitions, Event())
    del links
    by_editor = edges.tocsc()
    for partition in np.unique(homes):
        block = by_editor[:, homes == partition].tocsr()
        core = bb_lin(block)
    return Paper(time.perf_counter() - began, _rate(core, block))


def _whole_numbers(projection: sparse.csr_array) -> sparse.csr_array:
    """Return it as METIS takes it: symmetric, with no diagonal."""
    upper = (RESOLUTION * sparse.triu(projection, 1, "csr")).ceil().astype(np.int64)
    return upper + upper.T


def bb_lin(block: sparse.csr_array) -> Floats:
    inverse_degrees = sparse.diags_array(1 / np.maximum(block.sum(axis=1), 1e-300))
    system = -(DAMPING**2) * (block.T @ inverse_degrees @ block).toarray(order="F")
    system[np.diag_indices_from(system)] += block.sum(axis=0)
    factor, _ = linalg.lapack.dpotrf(system, overwrite_a=True)
    upper, _ = linalg.lapack.dpotri(factor, overwrite_c=True)
    return np.asfortranarray(upper + np.triu(upper, 1).T)


def add_edge(core: Floats, editor: int, page: sparse.csr_array) -> None:
    """One rank-2 update, in place, for one more edit of a page that has some."""
    degree = page.sum()
    g = DAMPING**2 / (degree + 1)
    s = np.array([[1 - g, -g], [-g, g / degree]])
    core_u = np.column_stack([core[:, editor], core[:, page.indices] @ page.data])
    gram = np.array([core_u[editor], page.data @ core_u[page.indices]])
    step = core_u @ np.linalg.solve(np.eye(2) + s @ gram, s)
    linalg.blas.dgemm(-1.0, step, core_u, 1.0, core, trans_b=True, overwrite_c=True)


def _rate(core: Floats, block: sparse.csr_array) -> float:
    """On one core. Each edge goes to another page, so that `block` need not be kept current."""
    edited = np.flatnonzero(np.diff(block.indptr))
    pages = [block[[page]] for page in islice(edited[::-1], TIMED_EDGES)]
    with threadpool_limits(1):
        began = time.perf_counter()
        for page in pages:
            add_edge(core, page.indices[0], page)
        return len(pages) / (time.perf_counter() - began)
