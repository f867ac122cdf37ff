"""The Kubernetes manifest and the systemd unit: checked, then run as local processes."""

import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml
from commands import serve
from compose import ROOT, localise
from kubernetes_validate import ValidationError, validate
from kubernetes_validate.utils import latest_version
from servers import get, post
from tools import require

from nearflow.cli.commands.serve import serve as command

MANIFEST = (ROOT / "deploy" / "kubernetes" / "nearflow.yml").read_text()
UNIT = (ROOT / "deploy" / "systemd" / "nearflow.service").read_text()
SERVICE, STATEFUL_SET = yaml.safe_load_all(MANIFEST)
POD = STATEFUL_SET["spec"]["template"]
(CONTAINER,) = POD["spec"]["containers"]
VARIABLES = {each["name"]: each["value"] for each in CONTAINER["env"]}
EDGES = [{"user": "ann", "item": "Tea"}]


def check_manifest(text):
    for document in yaml.safe_load_all(text):
        validate(document, latest_version(), strict=True)


def complaints(unit, folder):
    """systemd only warns of a line that it does not understand, so the exit code is not enough."""
    file = folder / "nearflow.service"
    file.write_text(unit.replace("/opt/nearflow/bin", str(Path(sys.executable).parent)))
    verify = require("systemd-analyze"), "verify", "--recursive-errors=no", file
    done = subprocess.run(verify, capture_output=True, text=True)
    return done.returncode or [line for line in done.stderr.splitlines() if "nearflow" in line]


@contextmanager
def running(variables, places, folder):
    """Yield the URL of a server with these variables, once it has taken a write with its token."""
    variables = {name: localise(value, places) for name, value in variables.items()}
    settings = {name: value for name, value in variables.items() if name.startswith("NEARFLOW_")}
    assert settings.keys() <= {flag.envvar for flag in command.params}
    (folder / "token").write_text("secret\n")
    with serve(**settings) as (_, url):
        assert post(url, "/v1/edges", EDGES)[0] == 401
        assert post(url, "/v1/edges", EDGES, {"Authorization": "Bearer secret"})[0] == 200
        assert list(folder.rglob("*.wal"))
        yield url


def test_the_schema_of_kubernetes_accepts_the_manifest_and_rejects_broken_ones():
    check_manifest(MANIFEST)
    for change in [("readinessProbe", "readyProbe"), ("replicas: 1", "replicas: one")]:
        with pytest.raises(ValidationError):
            check_manifest(MANIFEST.replace(*change))


def test_the_parts_of_the_manifest_fit_each_other_and_the_image():
    assert SERVICE["spec"]["selector"] == POD["metadata"]["labels"]
    (port,), (default,) = (
        CONTAINER["ports"],
        (f.default for f in command.params if f.name == "port"),
    )
    assert (port["name"], port["containerPort"]) == (
        SERVICE["spec"]["ports"][0]["targetPort"],
        default,
    )
    user = POD["spec"]["securityContext"]["runAsUser"]
    assert f"\nUSER {user}\n" in (ROOT / "deploy" / "Dockerfile").read_text()
    probe, drain = CONTAINER["readinessProbe"], float(VARIABLES["NEARFLOW_DRAIN_SECONDS"])
    noticed = probe["periodSeconds"] * probe["failureThreshold"]
    assert noticed < drain < POD["spec"]["terminationGracePeriodSeconds"]


def test_the_pods_variables_give_a_server_that_passes_its_probes(tmp_path):
    assert CONTAINER["command"] == ["nearflow", "serve"]
    mounts = [each["mountPath"] for each in CONTAINER["volumeMounts"]]
    places = dict.fromkeys(mounts, str(tmp_path)) | {"0.0.0.0": "127.0.0.1"}
    with running(VARIABLES, places, tmp_path) as url:
        for kind in ("startup", "liveness", "readiness"):
            assert get(url, CONTAINER[f"{kind}Probe"]["httpGet"]["path"])[0] == 200


def test_systemd_accepts_the_unit_and_complains_of_broken_ones(tmp_path):
    assert not complaints(UNIT, tmp_path)
    for change in [("KillMode=mixed", "KillMode=gentle"), ("DynamicUser", "DynamicUsers")]:
        assert complaints(UNIT.replace(*change), tmp_path)


def test_the_units_variables_give_a_server_with_a_token_and_a_data_folder(tmp_path):
    variables = dict(re.findall(r"^Environment=(\w+)=(.+)$", UNIT, re.MULTILINE))
    assert "NEARFLOW_HOST" not in variables
    with running(variables, dict.fromkeys(("%S", "%d"), str(tmp_path)), tmp_path) as url:
        assert get(url, "/readyz")[0] == 200
