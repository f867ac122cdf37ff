"""The processes of each runtime, the ways to write to them, and waiting for them to recover."""

from contextlib import closing, suppress
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple

from brokers import OperatedBroker
from kcat import FIELDS, Kcat, flat, nested
from verifier import get
from victims import Victim, wait_for
from writers import Http, Topic

# Several partitions, and a snapshot and a recompute about every second. `fast` must ask the
# cores, or it would be whole without any SubGraph.
ENGINE = "--partition-side=user", "--partition-size=40", "--recompute-edges=300", "--fast-cores"
SNAPSHOTS = "--snapshot-seconds", 1
PREFIX = "chaos"
EDGES, SOURCE_TOPIC = f"{PREFIX}.edges", "clicks"
INPUT_PARTITIONS = 3


class Deployment(NamedTuple):
    folder: Path
    victims: list
    keepers: list
    """All take snapshots, and the one that is live recomputes."""
    reader: Victim
    """Answers the queries."""
    routes: list
    broker: OperatedBroker | None = None
    sources: tuple = ()
    producers: tuple = ()

    def await_that(self, condition, what):
        """Meanwhile no process may exit."""

        def holds():
            for victim in self.victims:
                victim.require_alive()
            with suppress(OSError, HTTPException):
                return condition()

        return wait_for(holds, what, pause=0.2)

    def await_visible(self, position):
        def is_visible():
            url = self.reader.url
            return url and get(url, "/v1/stats", after=position)[0] == 200

        self.await_that(is_visible, f"position {position} to be visible")

    def await_status(self, victim, path, status):
        self.await_that(
            lambda: victim.ask(path)[0] == status, f"{victim.name} to answer {status} on {path}"
        )

    def await_recovery(self, position):
        """Wait until all are ready, the last write is visible, and `fast` is whole again."""
        for victim in self.victims:
            self.await_status(victim, "/readyz", 200)
        self.await_visible(position)
        self.await_that(lambda: _is_whole(self.reader.url), "`fast` to stop being partial")

    def live_split(self):
        def only():
            live = [split for split in self.keepers if split.is_live()]
            return live[0] if len(live) == 1 else None

        return self.await_that(only, "exactly one Split to be live")


def embedded(folder, cleanup, seed):
    server = Victim("server", folder, "--data", folder / "data", *SNAPSHOTS, *ENGINE)
    _launch([server], cleanup)
    return Deployment(folder, [server], [server], server, [Http([server]) for _ in range(3)])


def kafka(folder, cleanup, seed):
    broker = cleanup.enter_context(OperatedBroker(data=folder / "broker"))
    broker.create(SOURCE_TOPIC, INPUT_PARTITIONS)

    def role(name, *more):
        cluster = "--kafka", broker.address, "--kafka-prefix", PREFIX
        return Victim(name, folder, *cluster, "--role", name.partition(".")[0], *ENGINE, *more)

    splits = [role(f"split.{x}", "--data", folder / f"data.{x}", *SNAPSHOTS) for x in "ab"]
    sources = tuple(role(f"source.{x}", "--source-topic", SOURCE_TOPIC, *FIELDS) for x in "ab")
    scoreacct = role("scoreacct")
    victims = [*sources, *splits, role("subgraph.a"), role("subgraph.b"), scoreacct]
    _launch(victims, cleanup)
    broker.await_topic(EDGES)
    broker.grow(EDGES, INPUT_PARTITIONS)
    routes = [Http([*sources, scoreacct]), Http([scoreacct, *sources])]
    routes.append(Topic(broker.address, EDGES))
    producers = tuple(
        cleanup.enter_context(closing(Kcat(broker.address, topic, INPUT_PARTITIONS, shape, seed)))
        for topic, shape in ((EDGES, flat), (SOURCE_TOPIC, nested))
    )
    return Deployment(folder, victims, splits, scoreacct, routes, broker, sources, producers)


RUNTIMES = {"embedded": embedded, "kafka": kafka}


def _launch(victims, cleanup):
    for victim in victims:
        cleanup.enter_context(closing(victim)).start()
    for victim in victims:
        victim.await_serving()


def _is_whole(url):
    """The users of the busiest items are spread over all the partitions."""
    answers = (get(url, "/v1/top", item=f"i{item}", mode="fast") for item in range(10))
    statuses = [status if not answer.get("partial") else None for status, answer in answers]
    return 200 in statuses and set(statuses) <= {200, 404}
