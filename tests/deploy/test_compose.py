"""docker-compose.yml, checked without Docker: validated, then run as local processes."""

import re
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from compose import FILE, ROOT, SERVICES, Container, local_kafka
from monitoring import Prometheus, checked_metrics, dashboard_queries, documented_metrics
from servers import post
from tools import require, require_broker

from nearflow import Client
from nearflow.cli.commands.generate import generate
from nearflow.loadgen import wiki
from nearflow.schemas.errors import UnknownSeed
from nearflow.services.kafka.broker import KAFKA_VERSION

ROLES = ["source", "split", "subgraph", "scoreacct", "jobs"]
WIKI = "users", "items", "edits", "seed"
GENERATED = {flag.name: flag.default for flag in generate.params if flag.name in WIKI}
TOKEN = "a$'token\\%s"
BEARER = {"Authorization": f"Bearer {TOKEN}"}

# So that snapshots and METIS have their turn within seconds.
FLAGS = {"split": ("--snapshot-seconds", "3", "--partitions", "2")}

# Series of the dashboard that a healthy cluster may leave at 0.
MAY_BE_ZERO = {
    ("Alerts", "{{alertname}}"),
    ("Lag", "{{stage}}"),
    ("Cut and imbalance", "imbalance"),
    ("Errors and partial answers", "partial"),
    ("Jobs in hand", "{{state}}"),
    ("Edges rejected or dropped", "too old"),
    ("Query queue", "{{queue}}"),
    ("Refused and dropped", "{{queue}} refused"),
    ("Refused and dropped", "dropped"),
    ("Server errors", "errors"),
    ("Dropped connections", "{{reason}}"),
}


def replicas(name):
    return SERVICES[name].get("deploy", {}).get("replicas", 1)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Every service but Grafana, healthy and behind a token."""
    require_broker()
    assert set(SERVICES) == {"kafka", *ROLES, "loadgen", "prometheus", "grafana"}
    folder, dotenv = tmp_path_factory.mktemp("compose"), {"NEARFLOW_TOKEN": TOKEN}
    with local_kafka() as broker, ExitStack() as stack:

        def container(name, **places):
            return Container(name, folder, {"kafka:19092": broker.address, **places}, dotenv)

        roles = [container(name) for name in ROLES for _ in range(replicas(name))]
        assert not roles[0].healthy()
        for role in roles:
            stack.enter_context(role.running(*FLAGS.get(role.name, ())))
        prometheus = Prometheus(folder, [(role.name, role.address) for role in roles], dotenv)
        stack.enter_context(prometheus.running())
        (front,) = (role for role in roles if "ports" in role.service)
        loadgen = container("loadgen", **{f"{front.name}:8470": front.address})
        stack.enter_context(loadgen.running())
        for service in (*roles, prometheus):
            service.wait_until(service.healthy)

        url = f"http://{front.address}"
        client = stack.enter_context(Client(url, token=TOKEN))
        yield SimpleNamespace(
            roles=roles, loadgen=loadgen, prometheus=prometheus, url=url, client=client
        )


def test_the_file_follows_the_compose_specification():
    schema = "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"
    subprocess.run([sys.executable, *schema, FILE], check=True)


def test_compose_accepts_the_file():
    subprocess.run([require("docker-compose"), "--file", FILE, "config", "--quiet"], check=True)


def test_ports_stay_on_loopback_and_images_are_pinned():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{KAFKA_VERSION}"
    images = [service["image"] for service in SERVICES.values() if "image" in service]
    assert all(re.fullmatch(r".+:v?\d+\.\d+\.\d+", image) for image in images)
    dockerfile = (ROOT / "deploy" / "Dockerfile").read_text()
    (base,) = set(re.findall(r"^FROM (\S+)", dockerfile, re.MULTILINE))
    assert re.match(r"python:3\.\d+\.\d+-", base)
    assert int(re.findall(r"^USER (\d+)$", dockerfile, re.MULTILINE)[-1]) > 0


def test_the_build_context_holds_all_that_the_package_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    folders = {path.split("/")[0] for path in project["tool"]["setuptools"]["package-dir"].values()}
    files = {project["project"]["readme"], *project["project"]["license-files"], "constraints.txt"}
    admitted = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert set(admitted) == folders | files | {"pyproject.toml"}


def test_grafana_downloads_no_keys_and_is_checked_as_prometheus_is():
    grafana, prometheus = SERVICES["grafana"], SERVICES["prometheus"]
    assert grafana["environment"]["GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED"] == "true"
    assert grafana["healthcheck"]["test"][:-1] == prometheus["healthcheck"]["test"][:-1]


def test_the_load_generator_asks_in_both_modes(cluster):
    """This comes before any test that asks for itself."""
    answered = 'nearflow_http_requests_total{route="/v1/top", status="200"}'
    cluster.prometheus.wait_for(f"count({answered})", 1)
    cluster.prometheus.wait_for("count(nearflow_query_duration_seconds_count > 0)", 2)


def test_the_services_carry_the_generators_edges_to_a_query(cluster):
    client = cluster.client
    first_day = next(iter(wiki.generate(**GENERATED)))
    cluster.loadgen.wait_until(lambda: client.stats().weight >= len(first_day))
    editor, page = first_day.users[0].as_py(), first_day.items[0].as_py()
    for mode in ("exact", "fast"):
        answer = client.top(item=page, to="user", k=5000, mode=mode)
        assert editor in {result.id for result in answer.results}

    receipt = client.add([("ann", "A page of our own"), ("ann", "And another")])
    answer = client.top(item="A page of our own", after=receipt.position)
    assert [result.id for result in answer.results] == ["And another"]


def test_prometheus_has_data_for_every_query_of_the_dashboard(cluster):
    client, prometheus = cluster.client, cluster.prometheus
    prometheus.wait_for("count(up == 1)", len(cluster.roles))
    prometheus.wait_for("count(role:nearflow_ready:sum > 0)", len(ROLES))
    client.job("smallworld", nodes=100, k=2, p=0.1, wait=False)
    client.recompute()

    def lacking(name, query):
        values = prometheus.history(query)
        return not values or not (any(values) or name in MAY_BE_ZERO)

    waiting, deadline = dashboard_queries(), time.monotonic() + 120
    while waiting := {name: query for name, query in waiting.items() if lacking(name, query)}:
        assert time.monotonic() < deadline, waiting
        client.add([("bob", "Tea"), ("bob", "Coffee")])
        assert post(cluster.url, "/v1/edges", [{"user": "no item"}], BEARER)[0] == 400
        for mode in ("exact", "fast"):
            client.top(item="Tea", mode=mode)
        with pytest.raises(UnknownSeed):
            client.top(item="No such page")
        time.sleep(0.5)

    reported = [checked_metrics(role.address, BEARER) for role in cluster.roles]
    assert set().union(*reported) == documented_metrics()
