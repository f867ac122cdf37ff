from contextlib import closing
from urllib.request import urlopen

import numpy as np
import pytest
from clusters import eventually
from commands import serve
from dataflow import Dataflow, batch_of
from prometheus_client.parser import text_string_to_metric_families
from servers import get, post

from nearflow.algorithms.partitioning.sampling import partitioning
from nearflow.schemas.records import Write
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.monitoring import metrics, precision


def scrape(url):
    with urlopen(f"{url}/metrics") as response:
        families = text_string_to_metric_families(response.read().decode())
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


def test_metrics_count_what_happened_and_hold_no_users_text():
    edges = [{"user": f'secret"{n % 5}', "item": f"secret{n % 7}"} for n in range(20)]
    with serve("--partitions", 2) as (_, url):
        post(url, "/v1/edges", edges)
        post(url, "/v1/edges", [{"user": "secret"}])
        post(url, "/v1/recompute?wait=true")
        get(url, "/v1/top?item=secret1")
        get(url, "/v1/top?item=secret-missing&mode=fast")
        seen = eventually(lambda: ("nearflow_precision_ratio",) in (now := scrape(url)) and now)
        flow = get(url, "/v1/flow")[1]
    expected = {
        ("edges_received_total",): 20,
        ("edges_rejected_total",): 1,
        ("edges_applied_total", "split"): 20,
        ("lag_messages", "split"): 0,
        ("write_to_visible_seconds_count", "subgraph"): 1,
        ("graph_nodes", "item"): 7,
        ("epoch",): 1,
        ("recomputes_total", "request", "done"): 1,
        ("query_duration_seconds_count", "exact"): 1,
        ("query_errors_total", "unknown_seed", "fast"): 1,
        ("jobs", "running"): 0,
    }
    assert {key: seen[f"nearflow_{key[0]}", *key[1:]] for key in expected} == expected
    assert "secret" not in str(seen)
    assert (flow["edges"], flow["queries"], sum(flow["partitioning"]["sizes"])) == (20, 2, 5)


def test_the_cut_share_is_that_of_the_paths_that_cross():
    flow = Dataflow(partitions=2, partition_side="user")
    flow.add([(f"{camp}{n}", camp, 1.0) for camp in "ab" for n in range(4)])
    assert partitioning(flow.view).cut == 0
    flow.view.mapping.partition[:8] = [0, 1] * 4
    assert partitioning(flow.view).cut == pytest.approx(2 / 3, abs=0.05)


def test_a_fall_in_precision_triggers_one_recompute():
    rng = np.random.default_rng(0)
    edges = [(f"u{rng.integers(3000)}", f"p{rng.integers(900)}", 1.0) for _ in range(20_000)]
    before = metrics.total(metrics.RECOMPUTES, cause="precision")
    with closing(Embedded(Settings(partitions=300, partition_side="user"))) as runtime:
        runtime.submit(Write(batch_of(edges))).result()
        runtime.recompute().result()
        gauge = precision.PrecisionGauge(runtime, threshold=0.999)
        gauge._rng = rng
        for _ in range(precision.MOST_SAMPLES):
            gauge.sample()
        assert 0 < gauge.curve[-1].share < 0.999
        epoch = runtime.stats().epoch
        assert metrics.total(metrics.RECOMPUTES, cause="precision") == before  # It is at rest.
        runtime.submit(Write(batch_of(edges[:1]))).result()
        gauge.sample()
        eventually(lambda: metrics.total(metrics.RECOMPUTES, cause="precision") == before + 1)
        assert runtime.stats().epoch == epoch + 1
