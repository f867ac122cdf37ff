"""A Watts-Strogatz graph as an edge stream: edge (u, v) is user u editing item v."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from nearflow.algorithms import smallworld
from nearflow.loadgen.wiki import FIRST_DAY
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.jobs import SmallWorld


def generate(params: SmallWorld) -> Iterator[EdgeBatch]:
    """Yield the smallworld job's edges in its order, a second apart."""
    ring = smallworld.ring_of(params)
    blocks = smallworld.blocks(ring, 0, ring.nodes)
    for first in blocks:
        items = smallworld.targets(ring, first, min(first + blocks.step, ring.nodes))
        edges = first * ring.k + np.arange(len(items))
        yield EdgeBatch(
            pa.array(edges // ring.k).cast(pa.string()),
            pa.array(items).cast(pa.string()),
            np.ones(len(items)),
            (FIRST_DAY + edges).astype(np.float64),
        )
