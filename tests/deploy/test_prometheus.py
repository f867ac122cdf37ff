"""Prometheus's configuration and alerts. test_compose.py has it scrape a cluster."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml
from commands import serve
from compose import SERVICES
from monitoring import DOCS, PROMETHEUS, Prometheus, checked_metrics, documented_metrics, promtool

from nearflow import Client

CONFIG = PROMETHEUS / "prometheus.yml"
RULES = PROMETHEUS / "rules.yml"
CASES = Path(__file__).with_name("alerts.yml")
ALERTS = {
    rule["alert"]: rule
    for group in yaml.safe_load(RULES.read_text())["groups"]
    for rule in group["rules"]
    if "alert" in rule
}


def test_promtool_accepts_the_configuration_and_the_rules():
    promtool("check", "config", "--syntax-only", CONFIG)  # The token's file is not there yet.
    promtool("check", "rules", "--lint-fatal", RULES)


def test_discovery_names_every_role_and_its_port():
    (job,) = yaml.safe_load(CONFIG.read_text())["scrape_configs"]
    (dns,) = job["dns_sd_configs"]
    ports = {name: s["environment"].get("NEARFLOW_PORT") for name, s in SERVICES.items()}
    served = {name: int(port) for name, port in ports.items() if port}
    assert served == dict.fromkeys(dns["names"], dns["port"])


def test_every_alert_fires_and_stays_quiet_when_it_should():
    promtool("test", "rules", CASES)
    tests = yaml.safe_load(CASES.read_text())["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    shown = {(case["alertname"], "exp_alerts" in case) for case in cases}
    assert shown == {(alert, fires) for alert in ALERTS for fires in (True, False)}


def test_every_alert_links_to_a_remedy():
    headings = re.findall(r"^### (.+)$", DOCS.read_text(), re.MULTILINE)
    remedies = {f"docs/monitoring.md#{heading.lower().replace(' ', '-')}" for heading in headings}
    assert {alert["annotations"]["runbook_url"] for alert in ALERTS.values()} <= remedies


def test_the_rules_use_only_metrics_that_exist():
    used = re.findall(r"(?<!:)\bnearflow_(\w+?)(?:_count|_bucket)?\b", RULES.read_text())
    assert set() < set(used) <= documented_metrics()


@pytest.mark.parametrize(("read_token", "sent"), [("", "writer"), ("reader", "reader")])
def test_prometheus_sends_the_weakest_token(tmp_path, read_token, sent):
    dotenv = {"NEARFLOW_TOKEN": "writer", "NEARFLOW_READ_TOKEN": read_token}
    prometheus = Prometheus(tmp_path, [], dotenv)
    start = ["sh", prometheus.files / "start.sh", "--version"]
    subprocess.run(start, env=prometheus.environment, check=True)
    assert prometheus.token_file.read_text() == sent


def test_an_embedded_server_with_no_token_is_scraped_too(tmp_path):
    with serve("--data", tmp_path / "graph") as (_, url), Client(url) as client:
        address = url.removeprefix("http://")
        with Prometheus(tmp_path, [("scoreacct", address)], {}).running() as prometheus:
            client.add([("ann", "Tea"), ("ann", "Coffee"), ("bob", "Tea")])
            client.top(item="Tea", mode="fast")
            prometheus.wait_until(prometheus.healthy)
            prometheus.wait_for('nearflow_graph_edges{service="scoreacct"}', 3)
            prometheus.wait_for("min(role:nearflow_ready:sum)", 1)
            prometheus.wait_for("count(nearflow_precision_ratio)", 1)
        assert checked_metrics(address) == documented_metrics()
