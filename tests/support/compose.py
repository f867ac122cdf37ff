"""Run the services of docker-compose.yml as local processes, on loopback."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import yaml
from commands import environment
from servers import dead_url

from nearflow.services.kafka.broker import Broker, free_port

ROOT = Path(__file__).parents[2]
FILE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(FILE.read_text())["services"]
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def localise(text, places):
    """Put in local addresses and paths, but not in the middle of a word or a path."""
    place = "|".join(map(re.escape, places))
    return re.sub(rf"(?<!\w)(?:{place})", lambda match: places[match[0]], text)


def interpolate(text, variables):
    return re.sub(r"\$\{(\w+):-(.*?)\}", lambda match: variables.get(match[1], match[2]), text)


def local_kafka():
    """A broker with the settings that the image derives from its KAFKA_* variables."""
    internal, host, controller = free_port(), free_port(), free_port()
    ports = {19092: internal, 9092: host, 9093: controller}
    places = {
        f"{name}:{port}": f"127.0.0.1:{local}"
        for port, local in ports.items()
        for name in ("kafka", "127.0.0.1", "")
    }
    places["/var/lib/kafka/data"] = "data"
    properties = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): localise(value, places)
        for name, value in SERVICES["kafka"]["environment"].items()
    }
    return Broker(internal, properties=properties)


class Container:
    """A service's command, environment and health check, on a port and in a folder of its own."""

    def __init__(self, name, folder, places, dotenv):
        """`places` maps addresses and paths to local ones. `dotenv` is what `.env` would hold."""
        self.name, self.service, self.log = name, SERVICES[name], folder / f"{name}.log"
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.places = {"0.0.0.0": "127.0.0.1", "8470": str(self.port), "9090": str(self.port)}
        self.places |= places
        for volume in self.service.get("volumes", []):
            source, target, *_ = volume.split(":")
            self.places[target] = str(folder / source)
        local = {
            variable: interpolate(localise(value, self.places), dotenv)
            for variable, value in self.service["environment"].items()
        }
        self.environment = environment(PATH=PATH, **local)

    @contextmanager
    def running(self, *flags):
        words = [*self.service.get("entrypoint", []), *self.service["command"], *flags]
        command = [localise(word, self.places) for word in words]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                command, env=self.environment, stdout=log, stderr=log, start_new_session=True
            )
        try:
            yield self
        finally:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def healthy(self):
        """As behind a proxy that cannot reach the container, and with the images' own wget."""
        kind, *words = self.service["healthcheck"]["test"]
        assert kind == "CMD"
        command = [localise(word, self.places) for word in words]
        command = ["busybox", *command] if command[0] == "wget" else command
        with dead_url() as proxy:
            variables = self.environment | {"http_proxy": proxy, "no_proxy": "", "NO_PROXY": ""}
            return not subprocess.run(command, env=variables, capture_output=True).returncode

    def wait_until(self, condition):
        while not condition():
            assert self.process.poll() is None, self.log.read_text()
            time.sleep(0.5)
