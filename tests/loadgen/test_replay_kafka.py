import json

import pytest
from click.testing import CliRunner
from clusters import roles, running, until_ready
from commands import run_json, started
from servers import get

from nearflow import Conflict
from nearflow.cli.main import nearflow


def test_a_killed_replay_to_kafka_counts_each_row_once_when_it_is_run_again(kafka, tmp_path):
    edits = tmp_path / "edits.csv"
    edits.write_text("user,item,time\nann,Tea,0\nbob,Tea,0\nann,Milk,90000\n")
    command = "replay", edits, "--kafka", kafka.servers, "--kafka-prefix", kafka.prefix
    with roles(kafka) as (_, url):
        until_ready(url)
        with started(*command, "--speed", 1):
            assert get(url, "/v1/stats?after=1")[1]["weight"] == 2
        for flags, weight in (([], 3), (["--resume"], 3), ([], 6)):
            position = run_json(*command, *flags)["position"]
            assert get(url, f"/v1/stats?after={position}")[1]["weight"] == weight


def test_a_file_that_has_grown_sends_only_its_new_rows_to_kafka(kafka, tmp_path):
    edits = tmp_path / "edits.csv"

    def replay(*rows):
        edits.write_text("user,item,time\n" + "".join(f"{user},Tea,{t}\n" for user, t in rows))
        flags = "--kafka", kafka.servers, "--kafka-prefix", kafka.prefix, "--resume", "--json"
        done = CliRunner().invoke(nearflow, ["replay", str(edits), *flags], catch_exceptions=False)
        return json.loads(done.stdout)

    first, late = [("ann", 30), ("bob", 10)], [("cy", 20), ("dan", 5)]
    receipts = [replay(*first), replay(*first, *late), replay(*first, *late)]
    assert [receipt["accepted"] for receipt in receipts] == [2, 2, 0]
    with pytest.raises(Conflict, match="nothing was sent"):
        replay(first[0], *late, *late)
    with running(kafka) as url:
        until_ready(url)
        stats = get(url, f"/v1/stats?after={receipts[-1]['position']}")[1]
    assert (stats["users"], stats["weight"]) == (4, 4)
