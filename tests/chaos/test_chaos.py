"""The short chaos run. `make chaos` is the long one."""

from run import run
from tools import require, require_broker


def test_the_embedded_server_counts_every_write_once_through_kills(tmp_path):
    report = run("embedded", kills=3, seed=1, folder=tmp_path)
    assert report["faults"] == []
    assert report["kills"] == {"server": 3}
    assert report["events"] == {"second server": 3}


def test_the_roles_count_every_write_once_through_kills_and_events(tmp_path):
    require_broker()
    require("kcat")
    events = ["grow edges", "delete log", "freeze split"]
    report = run("kafka", kills=len(events), seed=1, folder=tmp_path, events=events)
    assert report["faults"] == []
    assert report["events"] == dict.fromkeys(events, 1)
    assert report["kcat"]["bad"] > 0
    assert min(report["kcat"]["partitions"].values()) > 1
