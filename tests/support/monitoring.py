"""Prometheus as Compose runs it, and what the dashboard and the docs expect of it."""

import json
import math
import re
import subprocess
import time
from urllib.parse import urlencode

import yaml
from compose import ROOT, Container, localise
from servers import connect, get
from tools import require

PROMETHEUS = ROOT / "deploy" / "prometheus"
DASHBOARD = ROOT / "deploy" / "grafana" / "dashboards" / "nearflow.json"
DOCS = ROOT / "docs" / "monitoring.md"


class Prometheus(Container):
    """The Compose service, with a faster clock and with (service, address) pairs for its DNS."""

    def __init__(self, folder, targets, dotenv):
        require("prometheus")
        require("busybox")
        self.token_file = folder / "token"
        super().__init__(
            "prometheus", folder, {"/tmp/nearflow-token": str(self.token_file)}, dotenv
        )
        self.files = folder / PROMETHEUS.relative_to(ROOT)
        self.files.mkdir(parents=True)
        for file in PROMETHEUS.iterdir():
            (self.files / file.name).write_text(localise(file.read_text(), self.places))

        config = yaml.safe_load((self.files / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        (job,) = config["scrape_configs"]
        (dns,) = job.pop("dns_sd_configs")
        job["static_configs"] = [
            {"targets": [address], "labels": {"__meta_dns_name": service}}
            for service, address in targets
            if service in dns["names"]
        ]
        (self.files / "prometheus.yml").write_text(yaml.safe_dump(config))

    def history(self, query):
        """Return a query's values over the last minutes; none if any series is only ever NaN."""
        now = int(time.time())
        query = query.replace("$__rate_interval", "20s").replace("$__interval", "1s")
        form = urlencode({"query": query, "start": now - 240, "end": now, "step": 1})
        status, answer = get(f"http://{self.address}", f"/api/v1/query_range?{form}")
        assert status == 200, (query, answer)
        series = [[float(value) for _, value in one["values"]] for one in answer["data"]["result"]]
        finite = [list(filter(math.isfinite, values)) for values in series]
        return [value for values in finite for value in values] if all(finite) else []

    def wait_for(self, query, value):
        self.wait_until(lambda: value in self.history(query))


def promtool(*arguments, input=None):
    done = subprocess.run(
        [require("promtool"), *arguments], input=input, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def checked_metrics(address, headers=None):
    """Have promtool check a server's metrics, and return the names of ours."""
    with connect(f"http://{address}") as connection:
        connection.request("GET", "/metrics", headers=headers or {})
        text = connection.getresponse().read().decode()
    promtool("check", "metrics", input=text)
    return set(re.findall(r"^# TYPE nearflow_(\w+)", text, re.MULTILINE))


def documented_metrics():
    return set(re.findall(r"^\| `(\w+)` \| (?:counter|gauge|histogram) ", DOCS.read_text(), re.M))


def dashboard_queries():
    """Return the PromQL of every panel and annotation, by (title, legend)."""
    dashboard = json.loads(DASHBOARD.read_text())
    marks = {(mark["name"], None): mark["expr"] for mark in dashboard["annotations"]["list"]}
    return marks | {
        (panel["title"], target["legendFormat"]): target["expr"]
        for panel in dashboard["panels"]
        for target in panel.get("targets", [])
    }
