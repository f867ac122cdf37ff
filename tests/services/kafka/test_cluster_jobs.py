"""Every job, from the control topic of a real broker, on two workers."""

from contextlib import ExitStack, suppress
from urllib.request import urlopen

import psutil
from clusters import documents, eventually, produce, roles, until_ready
from commands import run
from servers import get

from nearflow import Client

WORLD = {"nodes": 1000, "k": 3, "p": 0.4, "seed": 7}
JOBS = {
    "scan": {"epsilon": 0.5, "mu": 2, "projection": "user"},
    "motifs": {"size": 3, "graph": "triangle.txt"},
    "communities": {"seed": 3},
    "paths": {"from": "ann", "to": "Milk"},
    "smallworld": WORLD,
}


def command(id, job, params):
    return {"id": id, "command": "job", "job": job, "params": params}


def endings(kafka, count):
    def ended(found):
        return [outcome for outcome in found if outcome["status"] not in ("queued", "running")]

    return ended(documents(kafka, "results", lambda found: len(ended(found)) >= count))


def kill_in_mid_task(worker):
    """A task's process starts only after the worker has told the others that it has the task."""
    [child] = eventually(psutil.Process(worker.pid).children)
    worker.kill()
    worker.wait()
    with suppress(psutil.NoSuchProcess):
        child.kill()


def test_two_workers_run_every_job_once_and_stand_in_for_each_other(kafka, tmp_path):
    (tmp_path / "triangle.txt").write_text("a b\nb c\nc a\n")
    flags = ["--job-files", tmp_path, "--job-output", tmp_path / "out"]
    with ExitStack() as stack:
        _, url = stack.enter_context(roles(kafka, "source", "split", "scoreacct", flags=flags))
        workers = [stack.enter_context(roles(kafka, "jobs", flags=flags))[0] for _ in range(2)]
        until_ready(url)
        for worker in workers:
            next(line for line in worker.stderr if "in lanes" in line and line.count(",") == 4)

        edges = [{"user": user, "item": "Tea"} for user in ("ann", "bob", "cy")]
        produce(kafka, "edges", *edges, {"user": "bob", "item": "Milk", "weight": 4})
        commands = [command(job, job, params) for job, params in JOBS.items()]
        produce(kafka, "control", *commands, *commands, command("bad", "scan", {"mu": 0}))
        found = {outcome["id"]: outcome for outcome in endings(kafka, 6)}
        assert "mu" in found["bad"]["error"]["message"]
        assert found["scan"]["result"]["cores"] == 3
        assert found["motifs"]["result"]["G7"]["induced"] == 1
        assert found["paths"]["result"]["path"] == ["ann", "Tea", "bob", "Milk"]
        assert found["paths"]["result"]["distance"] == 2.25
        assert found["smallworld"]["result"] == {"nodes": 1000, "edges": 3000}
        assert found["smallworld"]["params"] == WORLD
        assert found["motifs"]["params"]["graph"] == found["motifs"]["graph"]["file"]
        assert found["motifs"]["graph"]["file"] == "triangle.txt"
        assert found["communities"]["result"]["communities"] == 2
        assert found["scan"]["graph"]["projection"] == "user"
        assert found["scan"]["position"] == get(url, "/v1/stats")[1]["position"] > 0

        flags = [word for name, value in WORLD.items() for word in (f"--{name}", value)]
        run("job", "smallworld", *flags, "--out", tmp_path / "alone.txt")
        with urlopen(url + found["smallworld"]["output"]) as download:
            assert download.read() == (tmp_path / "alone.txt").read_bytes()

        produce(kafka, "control", command("again", "smallworld", WORLD))
        kill_in_mid_task(workers[0])  # Each worker has one of the two parts.
        last = endings(kafka, 7)
        assert sorted(outcome["id"] for outcome in last) == sorted([*JOBS, "bad", "again"])
        assert last[-1]["result"] == found["smallworld"]["result"]

        with Client(url) as client:
            eventually(lambda: client.job_status("again").finished)
            assert [outcome.id for outcome in client.jobs(k=2)] == ["again", "bad"]
            outputs = set((tmp_path / "out").glob("*/output-*"))
            client.remove_job("again")
            assert len(outputs - set((tmp_path / "out").glob("*/output-*"))) == 2
            assert {outcome.id for outcome in client.jobs(status="done")} == set(JOBS)
        workers[1].kill()
        assert workers[1].stderr.read().count("job 'again': running") == 2
