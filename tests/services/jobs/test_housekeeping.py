"""What is kept of jobs, and what is cleared away."""

import subprocess
import sys
from contextlib import closing

import pytest
from clusters import eventually

from nearflow.schemas.control import Job
from nearflow.schemas.errors import Conflict, UnknownJob
from nearflow.schemas.jobs import JobSettings
from nearflow.services.jobs import outputs, statuses, supervisor
from nearflow.services.jobs.local import LocalJobService

# A worker that writes `k` bytes, once the file that `nodes` numbers is there.
WORKER = """
import json, os, sys, time
order = json.loads(sys.stdin.readline())
params = order["task"]["params"]
with open(order["scratch"] + "/output", "w") as file:
    file.write("x" * params["k"])
print('{"progress": 0.5}', flush=True)
while not os.path.exists(f"{sys.argv[1]}/{params['nodes']}"):
    time.sleep(0.01)
print('{"completed": {"result": {}, "seconds": 0}}', flush=True)
"""
OPEN, SHUT = 1000, 2000


@pytest.fixture
def gates(tmp_path, monkeypatch):
    (gates := tmp_path / "gates").mkdir()
    (gates / str(OPEN)).touch()
    monkeypatch.setattr(supervisor, "COMMAND", [sys.executable, "-S", "-c", WORKER, str(gates)])
    return gates


def service_with(data, **settings):
    return closing(LocalJobService(JobSettings(**settings), data, snapshot=None))


def job(id, size=10, gate=OPEN):
    return Job(id, "smallworld", {"nodes": gate, "k": size, "p": 0})


def ending(service, job):
    service.submit(job)
    return eventually(lambda: (outcome := service.status(job.id)).finished and outcome)


def start(service, job):
    service.submit(job)
    eventually(lambda: service.status(job.id).progress == 0.5)


def kept(service):
    def has_output(id):
        try:
            return bool(service.output(id))
        except UnknownJob:
            return False

    return [outcome.id for outcome in service.outcomes() if has_output(outcome.id)]


def files(tmp_path):
    return sorted(path.name for path in (tmp_path / "jobs").rglob("*") if path.is_file())


def test_a_running_job_outlasts_any_number_of_later_ones(tmp_path, gates, monkeypatch):
    monkeypatch.setattr(outputs, "KEPT_JOBS", 2)
    monkeypatch.setattr(statuses, "KEPT_IDS", 4)
    with service_with(tmp_path) as service:
        start(service, job("slow", gate=SHUT))
        for id in "abcde":
            ending(service, job(id))
        (gates / str(SHUT)).touch()
        assert ending(service, job("slow")).status == "done"
        assert kept(service) == ["e", "slow"]
    assert files(tmp_path) == ["outcome.json"] * 4 + ["output-0"] * 2


def test_a_restart_remembers_the_ids_whose_outputs_are_gone(tmp_path, gates, monkeypatch):
    monkeypatch.setattr(outputs, "KEPT_JOBS", 1)
    with service_with(tmp_path) as service:
        outcomes = [ending(service, job(id)) for id in "cadb"]
    with service_with(tmp_path) as service:
        assert service.outcomes() == outcomes[::-1]
        assert kept(service) == ["b"]


def test_outputs_stay_within_their_bytes(tmp_path, gates):
    with service_with(tmp_path, disk=250) as service:
        for id in "abc":
            ending(service, job(id, size=100))
        assert kept(service) == ["c", "b"]
        assert "--job-disk" in ending(service, job("huge", size=251)).error.message
    assert files(tmp_path).count("output-0") == 2


def test_a_removed_job_stops_and_leaves_only_its_id(tmp_path, gates):
    with service_with(tmp_path) as service:
        ending(service, job("done"))
        start(service, job("running", gate=SHUT))
        assert [service.remove(id).status for id in ("done", "running")] == ["done", "cancelled"]
        assert files(tmp_path) == ["outcome.json"] * 2
    with service_with(tmp_path) as service:
        assert service.outcomes() == []
        with pytest.raises(UnknownJob):
            service.status("done")
        with pytest.raises(Conflict, match="removed"):
            service.submit(job("done"))


def test_the_files_of_a_killed_process_go_and_those_of_a_live_one_stay(tmp_path):
    program = f"""
import pathlib, sys
from nearflow.services.jobs.outputs import JobOutputs
with JobOutputs(pathlib.Path({str(tmp_path / "jobs")!r})).scratch() as folder:
    (folder / "graph").touch()
    print(flush=True)
    sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as owner:
        owner.stdout.readline()
        with service_with(tmp_path):
            assert files(tmp_path) == ["graph"]
        owner.kill()
    with service_with(tmp_path):
        assert files(tmp_path) == []
