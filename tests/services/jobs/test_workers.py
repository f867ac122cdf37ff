"""The life of a job: its limits, its worker's death, and its id."""

import json
import sys
from contextlib import closing

import pytest
from clusters import eventually

from nearflow.schemas.control import Job
from nearflow.schemas.errors import BadInput, UnknownJob
from nearflow.schemas.jobs import JobSettings
from nearflow.services.jobs import supervisor
from nearflow.services.jobs.local import LocalJobService
from nearflow.services.jobs.outputs import JobOutputs

SMALL = Job("a/../b", "smallworld", {"nodes": 50, "k": 2, "p": 0.5})


def service_with(data=None, **settings):
    return closing(LocalJobService(JobSettings(**settings), data, snapshot=None))


def ending(service, job):
    service.submit(job)
    return eventually(lambda: (outcome := service.status(job.id)).finished and outcome)


def use_worker(monkeypatch, code):
    monkeypatch.setattr(supervisor, "COMMAND", [sys.executable, "-c", code])


def test_an_id_runs_once_also_across_a_restart(tmp_path, monkeypatch):
    with service_with(tmp_path) as service:
        outcome = ending(service, SMALL)
    use_worker(monkeypatch, "raise SystemExit(9)")
    with service_with(tmp_path) as service:
        assert service.submit(SMALL) == outcome
        [output] = service.output(SMALL.id)
        assert len(output.read_text().splitlines()) == outcome.result["edges"] == 100
        with pytest.raises(UnknownJob):
            service.status("other")


def test_a_worker_that_dies_is_tried_once_more_and_then_reported(tmp_path, monkeypatch):
    lives = tmp_path / "lives"
    use_worker(
        monkeypatch, f"import os; print(1, file=open({str(lives)!r}, 'a'), flush=True); os.abort()"
    )
    with service_with() as service:
        assert "worker died" in ending(service, SMALL).error.message
    assert len(lives.read_text().split()) == 2


@pytest.mark.parametrize(
    ("limit", "flag"), [({"seconds": 0.3}, "--job-seconds"), ({"memory": 10**8}, "--job-memory")]
)
def test_a_job_is_stopped_at_its_limits(monkeypatch, limit, flag):
    use_worker(monkeypatch, "import time; ballast = b'x' * 2 * 10**8; time.sleep(600)")
    with service_with(**limit) as service:
        assert flag in ending(service, SMALL).error.message


def test_cancelling_frees_the_worker_and_a_restart_fails_what_was_running(tmp_path, monkeypatch):
    use_worker(
        monkeypatch, "import time; print('{\"progress\": 0.5}', flush=True); time.sleep(600)"
    )
    second = Job("second", SMALL.job, SMALL.params)
    with service_with(tmp_path, workers=1) as service:
        service.submit(SMALL)
        service.submit(second)
        eventually(lambda: service.status(SMALL.id).progress == 0.5)
        assert service.status("second").status == "queued"
        assert service.cancel(SMALL.id).status == "cancelled"
        eventually(lambda: service.status("second").status == "running")
    with service_with(tmp_path) as service:
        assert [service.status(job.id).status for job in (SMALL, second)] == ["cancelled", "failed"]


def test_a_request_can_name_no_file_outside_the_folder(tmp_path):
    folder, secret = tmp_path / "graphs", tmp_path / "graphs-secret.txt"
    folder.mkdir()
    secret.write_text("1 2\n")
    (folder / "link").symlink_to(secret)
    with service_with(files=str(folder)) as service:
        for name in [str(secret), "../graphs-secret.txt", "link", "-", "\0", ""]:
            with pytest.raises(BadInput, match="no graph file"):
                service.submit(Job("x", "motifs", {"graph": name}))
    with service_with() as service, pytest.raises(BadInput, match="--job-files"):
        service.submit(Job("x", "motifs", {"graph": str(secret)}))


def test_no_outcome_shows_where_the_folder_is(tmp_path, monkeypatch):
    (tmp_path / "roads").mkdir()
    (path := tmp_path / "roads" / "a.txt").write_text("a b\n")
    with service_with(files=str(tmp_path)) as service:
        done = ending(service, Job("done", "motifs", {"graph": str(path)}))
        assert done.params["graph"] == done.graph.file == "roads/a.txt"
        report = json.dumps({"error": {"code": "bad_input", "message": f"cannot read {path}"}})
        use_worker(monkeypatch, f"print({report!r})")
        failed = ending(service, Job("failed", "motifs", {"graph": "roads/a.txt"}))
    assert failed.error.message == "cannot read roads/a.txt"
    assert str(tmp_path) not in repr(done)


def test_an_outcome_that_an_earlier_release_stored_still_loads(tmp_path):
    (folder := JobOutputs(tmp_path / "jobs").folder("old")).mkdir(parents=True)
    (folder / "outcome.json").write_text(
        '{"version":1,"id":"old","command":"job","status":"done","epoch":null,"error":null,'
        '"job":"smallworld","progress":1.0,"parts":null,"part":null,"seconds":0.1,'
        '"result":{"nodes":9,"edges":9},"output":"/v1/jobs/old/output"}'
    )
    with service_with(tmp_path) as service:
        old = service.status("old")
    assert (old.result["edges"], old.params, old.graph, old.position) == (9, None, None, None)
