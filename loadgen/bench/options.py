"""What discounts, restarts and filters do to the precision of `fast`, and to both modes' times."""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from nearflow.loadgen.bench import logs
from nearflow.loadgen.bench.measure import Figure, in_turns
from nearflow.loadgen.bench.rig import Rig
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.query_request import query_of
from nearflow.schemas.settings import Settings
from nearflow.schemas.tags import packed
from nearflow.services.monitoring.precision import share_found_by

SEEDS = 100
TAGGED = {"a tenth": 0.1, "a hundredth": 0.01, "a thousandth": 0.001}
CASES: list[dict[str, Any]] = [
    {},
    *({"discount": discount} for discount in (0.3, 0.5, 1)),
    *({"restart": restart} for restart in (0.1, 0.5)),
    {"restart": 0.7, "discount": 0.2},
    *({"tag": tag} for tag in TAGGED),
    {"min_overlap": 3, "discount": 0.5},
]


def run() -> Iterator[Figure]:
    return on_log(logs.generated(logs.FULL))


def on_log(log: EdgeBatch) -> Iterator[Figure]:
    rig, seeds, items = Rig(log, Settings()), logs.seeds(log, SEEDS), log.items.unique()
    rig.partition()
    rig.settle()
    lots = np.random.default_rng(0).random(len(items)).tolist()
    tags = [packed([tag for tag, share in TAGGED.items() if lot < share]) for lot in lots]
    rig.split.view.graph.tags["item"].assign(items, pa.array(tags))
    for options in CASES:
        name = ", ".join(f"{option} {value}" for option, value in options.items()) or "no option"
        queries = [query_of(item=seed, **options) for seed in seeds]
        shares = [
            share for query in queries if (share := share_found_by(rig.top, query)) is not None
        ]
        yield Figure(f"{name}: fast precision", fmean(shares or [1]), "")
        times = in_turns([rig.top, lambda query: rig.top(replace(query, mode="fast"))], queries)
        for mode, taken in zip(("exact", "fast"), times, strict=True):
            yield Figure(f"{name}: {mode} p50", float(np.median(taken)), "ms")
