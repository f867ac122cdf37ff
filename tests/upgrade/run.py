"""Run the released version, kill it, and carry on with this one on the same folders and topics.

RELEASED names the released `nearflow` command, in its virtual environment; without it that version
is built from git. NEARFLOW_TEST_KAFKA names a broker; without it one is started.
"""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import uuid
from base64 import b64encode
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from kafka import TopicPartition

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from clusters import eventually, produce, until_ready
from commands import COMMAND, environment
from upgrades import answers, require_answers, send, write_more

from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.broker import Broker
from nearflow.services.kafka.clients import admin
from nearflow.services.kafka.consumer import read_range

HERE = Path(__file__).resolve().parent
RELEASED_COMMIT = "1dc6168"
START = 1_700_000_000
TIMED = {"window": 1000, "half_life": 500}


def build(folder):
    print(f"building {RELEASED_COMMIT}", flush=True)
    command = ["git", "-C", HERE.parents[1], "archive", RELEASED_COMMIT]
    archive = subprocess.run(command, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(
            f"commit {RELEASED_COMMIT} is not here; fetch it, or set RELEASED=path/to/nearflow"
        )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
    subprocess.run([sys.executable, "-m", "venv", folder / ".venv"], check=True)
    install = [folder / ".venv/bin/pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*install, "--constraint", "constraints.txt", "."], cwd=folder, check=True)
    return folder / ".venv/bin/nearflow"


def serve_arguments(data, settings, kafka=None):
    flags = [f"--{name.replace('_', '-')}={seconds}s" for name, seconds in settings.items()]
    where = ["--kafka", kafka.servers, "--kafka-prefix", kafka.prefix] if kafka else []
    return ["serve", "--port=0", "--snapshot-seconds=3600", "--data", data, *flags, *where]


class Trial:
    def __init__(self, released, scratch, fixtures):
        self.old, self.scratch, self.fixtures = [released], scratch, fixtures
        client = [released.with_name("python"), HERE / "old_client.py"]
        self.bodies = json.loads(subprocess.check_output(client, cwd=scratch))
        self.record("bodies", self.bodies)

    @contextmanager
    def server(self, command, arguments, clean=False):
        """Yield a URL. The server is killed, unless it is to stop cleanly, with a snapshot."""
        with (
            (self.scratch / "server.log").open("w+") as log,
            subprocess.Popen(
                [*command, *arguments],
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=environment(),
                cwd=self.scratch,
            ) as process,
        ):
            try:
                line = process.stdout.readline()
                assert line.startswith("Serving on "), "the server did not start"
                until_ready(url := line.split()[-1])
                yield url
                if clean:
                    process.terminate()
                    assert process.wait(60) == 0
            except Exception:
                print(Path(log.name).read_text(), file=sys.stderr)
                raise
            finally:
                process.kill()

    def write(self, url, legacy, part):
        """Make the early or the late writes, and note what the server then says."""
        time = START + (600 if part == "early" else 1150)
        writes = [
            (self.bodies[part], None),
            ([{"user": "zoë", "item": "page1", "weight": 0.5, "time": time}], part),
        ]
        if part == "early":
            send(url, self.bodies["half"])
        else:
            send(url, [{"user": "u1", "item": "page9", "weight": -100, "time": time}])
        if legacy["settings"]:  # A row far ahead, which leaves a run of suspects open.
            writes += [
                ([{"user": "u2", "item": f"{part} leap", "time": START + 10**6}], "!" + part)
            ]
        else:
            writes += [
                (self.bodies["milliseconds"], f"{part} binary milliseconds"),
                ([{"user": "u3", "item": "Thé", "time": 1000 * time}], f"{part} milliseconds"),
                ([{"user": "u2", "item": "Undated"}], f"{part} undated"),
            ]
        for body, key in writes:
            receipt = send(url, body, key)
            legacy["keyed"].append({"body": body, "key": key, "receipt": receipt})
        legacy["answers"] = answers(url, receipt["position"])

    def record(self, name, document, data=None):
        if self.fixtures:
            self.fixtures.mkdir(exist_ok=True)
            (self.fixtures / f"{name}.json").write_text(json.dumps(document) + "\n")
            if data:
                shutil.rmtree(self.fixtures / name, ignore_errors=True)
                shutil.copytree(data, self.fixtures / name, ignore=shutil.ignore_patterns("lock"))

    def folder(self, name, settings, snapshot):
        data, legacy = self.scratch / name, {"settings": settings, "keyed": []}
        arguments = serve_arguments(data, settings)
        if snapshot:
            with self.server(self.old, arguments, clean=True) as url:
                self.write(url, legacy, "early")
            if settings:
                self.record(f"{name}-stopped", legacy, data)
        with self.server(self.old, arguments) as url:
            if not snapshot:
                self.write(url, legacy, "early")
            self.write(url, legacy, "late")
        assert bool(list(data.glob("*.snapshot"))) == snapshot
        self.record(name, legacy, data)
        return name, legacy, arguments

    def cluster(self, kafka):
        data, legacy = self.scratch / "cluster", {"settings": TIMED, "keyed": []}
        arguments = serve_arguments(data, TIMED, kafka)
        with self.server(self.old, arguments, clean=True) as url:
            self.write(url, legacy, "early")
        with self.server(self.old, arguments) as url, closing(admin(kafka)) as client:
            edge = {"user": "outsider", "item": "page1", "time": START + 650}
            lines = "\n".join(json.dumps(edge | {"item": f"page{n}"}) for n in (3, 4))
            produce(kafka, "edges", edge, b"not an edge", lines.encode())
            self.write(url, legacy, "late")
            group, edges = kafka.topic("source"), TopicPartition(kafka.topic("edges"), 0)
            commit = eventually(lambda: client.list_group_offsets(group)[group].get(edges))
        records = read_range(kafka, "edges", 0, legacy["answers"]["stats"]["position"])
        legacy["messages"] = [b64encode(record.value).decode() for record in records]
        legacy["committed"] = commit.offset
        self.record("cluster", legacy, data)
        return "cluster", legacy, arguments

    def carry_on(self, name, legacy, arguments):
        with self.server(COMMAND, arguments) as url:
            require_answers(url, legacy["answers"])
            after = write_more(url, legacy, self.bodies)
        with self.server(COMMAND, arguments, clean=True) as url:
            require_answers(url, after)
        old = subprocess.run(
            [*self.old, *arguments], capture_output=True, text=True, env=environment(), timeout=120
        )
        assert old.returncode and "Traceback" not in old.stderr, old.stderr
        assert "has data format 2" in old.stderr and "upgrade nearflow" in old.stderr, old.stderr
        positions = legacy["answers"]["stats"]["position"], after["stats"]["position"]
        print(f"{name}: the same answers at position {positions[0]}, went on to {positions[1]}")
        print(f"  the released version then says: {old.stderr.strip()}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--record", action="store_true", help="only write the fixtures of test_upgrade.py anew"
    )
    recording = parser.parse_args().record
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="nearflow-upgrade-")))
        given = os.environ.get("RELEASED")
        if given and not shutil.which(given):
            parser.error(f"RELEASED is {given}, which is not a command")
        released = Path(shutil.which(given)).resolve() if given else build(scratch / "released")
        servers = os.environ.get("NEARFLOW_TEST_KAFKA") or stack.enter_context(Broker()).address
        trial = Trial(released, scratch, HERE / "format-1" if recording else None)
        graphs = [
            trial.folder("plain", {}, snapshot=True),
            trial.folder("timed", TIMED, snapshot=True),
            trial.folder("log-only", TIMED, snapshot=False),
            trial.cluster(KafkaSettings(servers, prefix=f"upgrade-{uuid.uuid4().hex[:12]}")),
        ]
        if not recording:
            for graph in graphs:
                trial.carry_on(*graph)


if __name__ == "__main__":
    main()
