"""The source paper's way of doing the same work, with the best routines that SciPy has for it."""

import time
from itertools import islice
from threading import Event
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from nearflow.algorithms.partitioning import metis
from nearflow.graph.kernel import CORES
from nearflow.schemas.arrays import Floats

PARTITIONS = 30
DAMPING = 0.85
RESOLUTION = 1000  # METIS takes whole weights: this many stand for one edit.
TIMED_EDGES = 200

# On the whole projection of the full size METIS runs out of 24 GB, so it gets only the strongest
# entries. That flatters the baseline.
MOST_LINKS = 65_000_000


class Paper(NamedTuple):
    recompute_seconds: float
    stream_rate: float  # edges a second, with every core at work


def measure(edges: sparse.csr_array) -> Paper:
    """`edges` is M, pages by editors. Each core matrix is dropped once built, to spare memory."""
    began = time.perf_counter()
    links = _strongest(edges.T.tocsr() @ (sparse.diags_array(1 / edges.sum(axis=1)) @ edges))
    homes = metis.cut(links.indptr, links.indices, links.data, PARTITIONS, Event())
    del links
    by_editor = edges.tocsc()
    for partition in np.unique(homes):
        block = by_editor[:, homes == partition].tocsr()
        core = bb_lin(block)
    return Paper(time.perf_counter() - began, CORES * _rate(core, block))


def _strongest(projection: sparse.csr_array) -> sparse.csr_array:
    """Return what METIS can take of it: symmetric, in whole numbers, and within `MOST_LINKS`."""
    if projection.nnz > MOST_LINKS:
        least = np.quantile(projection.data[::1000], 1 - MOST_LINKS / projection.nnz)
        projection.data[projection.data < least] = 0
        projection.eliminate_zeros()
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
