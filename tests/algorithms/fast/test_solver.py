from contextlib import closing

import numpy as np
import pytest
from dataflow import Dataflow, query
from oracle import precision
from tools import SAMPLES

from nearflow.algorithms.exact import sweep
from nearflow.formats.edges import read_edges
from nearflow.schemas.records import Write
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded

JODIE = SAMPLES / "edits/jodie-ml_wikipedia.txt"


@pytest.mark.skipif(not JODIE.exists(), reason="needs the JODIE log")
def test_nine_partitions_find_most_of_the_true_top_ten_without_a_sweep(monkeypatch):
    with closing(Embedded(Settings(partitions=9, partition_side="user"))) as runtime:
        for batch in read_edges(JODIE):
            runtime.submit(Write(batch)).result()
        runtime.recompute().result()
        pages = np.random.default_rng(0).choice(np.arange(8228, 9228), 200, replace=False)
        seeds = [[("item", str(page))] for page in pages]
        truths = [runtime.top(query(seed, k=1000)).results for seed in seeds]
        monkeypatch.delattr(sweep.System, "multiplier")
        found = [runtime.top(query(seed, mode="fast")).results for seed in seeds]
    shares = [
        precision(results, {result.id: result.score for result in truth}, 10)
        for results, truth in zip(found, truths, strict=True)
    ]
    assert np.mean(shares) >= 0.9


def test_a_page_with_more_editors_than_the_rounds_can_follow_still_has_neighbours():
    flow = Dataflow(partitions=8, partition_side="user")
    crowd = [(f"u{n}", "crowded", 50.0) for n in range(8000)] + [("gate", "crowded", 1.0)]
    hubs = [("elsewhere", f"hub{n}", 9.0) for n in range(50)]
    flow.add(crowd + hubs + [("gate", f"p{n}", 1.0) for n in range(20)])
    flow.switch(flow.split.partition_input(), np.random.default_rng(0))
    assert len(flow.top([("item", "crowded")], mode="fast").results) == 10
