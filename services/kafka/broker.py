"""One Apache Kafka node on loopback, for development and tests where there is no Docker.

Maven fetches Kafka's jars once, into the user's cache folder. The node is its own KRaft
controller, and its folder holds its settings, its log and its data.
"""

import base64
import fcntl
import os
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from nearflow.schemas.errors import BadInput, NearflowError

HOST = "127.0.0.1"
KAFKA_VERSION = "4.1.2"

_START_SECONDS = 120
_STOP_SECONDS = 30
_READY = "Kafka Server started"
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>nearflow</groupId><artifactId>broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{KAFKA_VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""
_JAVA_FLAGS = (
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",  # The optimising compiler would compete with nearflow for cores.
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ss.SSS",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",  # It says _READY.
)
_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "log.dirs": "data",
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "1000",
    "log.cleaner.dedupe.buffer.size": str(8 * 2**20),
    "log.retention.check.interval.ms": "30000",
    # After a crash the node may not register again until its old session has run out.
    "broker.heartbeat.interval.ms": "500",
    "broker.session.timeout.ms": "4000",
}


class Broker:
    """A node that can be stopped or killed, and started again on the same port and data.

    Port 0 picks a free one. Without `data` it works in a temporary folder, which `close`
    removes. `listeners` adds ports by security protocol, and `properties` adds server settings.
    """

    def __init__(
        self,
        port: int = 0,
        data: Path | None = None,
        properties: Mapping[str, str] | None = None,
        listeners: Mapping[str, int] | None = None,
    ) -> None:
        self._java = _tool("java", "Java 17 or later")
        self._port = port or free_port()
        self._listeners = {"PLAINTEXT": self._port, **(listeners or {})}
        self._properties = dict(properties or {})
        self._process: subprocess.Popen[bytes] | None = None
        self._cleanup = ExitStack()
        if data is None:
            scratch = tempfile.TemporaryDirectory(prefix="nearflow-broker-")
            data = Path(self._cleanup.enter_context(scratch))
        self._folder = data.absolute()
        self._log = self._folder / "broker.log"
        self._claim_folder()

    @property
    def address(self) -> str:
        return f"{HOST}:{self._port}"

    def start(self) -> None:
        """Return once the node takes requests."""
        for port in self._listeners.values():
            _require_free(port)
        (self._folder / "server.properties").write_text(self._settings())
        if not (self._folder / "data" / "meta.properties").exists():
            self._format()
        process = self._launch("kafka.Kafka", "server.properties")
        deadline = time.monotonic() + _START_SECONDS
        while _READY not in self._log.read_text(errors="replace"):
            if process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise self._failure("did not start")
            time.sleep(0.05)

    def watch(self) -> None:
        """Block while the node runs, and raise if it ends."""
        while self._process and self._process.poll() is None:
            time.sleep(0.2)
        raise self._failure("stopped")

    def stop(self) -> None:
        """Shut down in order, or by force if that takes too long."""
        try:
            if self._process:
                self._process.terminate()
                self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart(self) -> None:
        self.stop()
        self.start()

    def close(self) -> None:
        with self._cleanup:
            self.stop()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _claim_folder(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        lock = self._cleanup.enter_context((self._folder / "broker.lock").open("w"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._cleanup.close()
            raise BadInput(f"another broker is using {self._folder}") from None

    def _settings(self) -> str:
        controller = f"{HOST}:{free_port()}"
        clients = ",".join(f"{name}://{HOST}:{port}" for name, port in self._listeners.items())
        protocols = ",".join(f"{name}:{name}" for name in self._listeners)
        settings = {
            **_SINGLE_NODE,
            "controller.quorum.voters": f"1@{controller}",
            "listeners": f"{clients},CONTROLLER://{controller}",
            "advertised.listeners": clients,
            "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
            **self._properties,
        }
        return "".join(f"{name}={value}\n" for name, value in settings.items())

    def _format(self) -> None:
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        arguments = "format", f"--cluster-id={cluster}", "--config=server.properties"
        if self._launch("kafka.tools.StorageTool", *arguments).wait():
            raise self._failure("could not prepare its folder")

    def _launch(self, *arguments: str) -> subprocess.Popen[bytes]:
        command = [self._java, *_JAVA_FLAGS, "-cp", str(fetch_jars() / "*"), *arguments]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                command, cwd=self._folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        return self._process

    def _failure(self, what: str) -> NearflowError:
        log = self._log.read_text(errors="replace")
        if "UnsupportedClassVersionError" in log:
            return NearflowError(f"the broker needs Java 17 or later, and {self._java} is older")
        lines = [line for line in log.splitlines() if line and not line.startswith("\t")]
        return NearflowError(f"the broker {what}: {' | '.join(lines[-3:])}")


def fetch_jars() -> Path:
    """Return the folder of Kafka's jars, after fetching them if this is the first time."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nearflow"
    jars = cache / f"kafka-{KAFKA_VERSION}"
    if jars.is_dir():
        return jars
    maven = _tool("mvn", "Maven to fetch Apache Kafka")
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "fetch.lock").open("w") as lock, tempfile.TemporaryDirectory(dir=cache) as work:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.is_dir():
            _run_maven(maven, Path(work)).rename(jars)
    return jars


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


def _run_maven(maven: str, project: Path) -> Path:
    (project / "pom.xml").write_text(_POM)
    flags = "--batch-mode", "--quiet", "--strict-checksums", "-DincludeScope=runtime"
    done = subprocess.run(
        [maven, *flags, _COPY_JARS], cwd=project, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        cause = (done.stdout + done.stderr).strip().partition("\n")[0]
        raise NearflowError(f"Maven could not fetch Apache Kafka {KAFKA_VERSION}: {cause}")
    return project / "target" / "dependency"


def _tool(name: str, need: str) -> str:
    path = shutil.which(name)
    if path is None:
        raise NearflowError(f"the broker needs {need}, and `{name}` is not on the PATH")
    return path


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise NearflowError(f"the broker cannot listen on {HOST}:{port}: {cause}") from None
