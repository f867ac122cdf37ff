"""The load of a chaos run: seeded writes, each journalled once it is acknowledged."""

import itertools
import json
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlsplit

from victims import PATIENCE_SECONDS, Fault, wait_for

USERS, ITEMS = 200, 2_000
MOST_ROWS = 20
DELETIONS = 0.1
WEIGHT_STEPS = 2**20
PAUSE_SECONDS = 0.03


def writes(seed):
    """Yield lists of rows for ever. Each list must be acknowledged before the next is sent.

    A deletion takes back all or half of a row of an earlier list, so no pair ever falls below 0
    and the graph does not depend on how several writers interleave.
    """
    rng, standing = random.Random(seed), []
    while True:
        rows = [_insertion(rng) for _ in range(rng.choice((1, rng.randint(1, MOST_ROWS))))]
        deletions = [
            _deletion(rng, standing) for _ in rows if standing and rng.random() < DELETIONS
        ]
        yield rows + deletions
        standing += rows


def _insertion(rng):
    return {
        "user": f"u{int(USERS * rng.random() ** 2)}",
        "item": f"i{int(ITEMS * rng.random() ** 2)}",
        "weight": 1 + rng.randrange(WEIGHT_STEPS) / WEIGHT_STEPS,
    }


def _deletion(rng, standing):
    row = standing.pop(rng.randrange(len(standing)))
    return {**row, "weight": -row["weight"] / rng.choice((1, 1, 2))}


class Http:
    """Posts a write to one server after another, under one key, until it is acknowledged."""

    def __init__(self, servers):
        self._servers = itertools.cycle(servers)
        self._closed = threading.Event()
        self.retries = 0

    def send(self, key, rows):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            if url := next(self._servers).url:
                with suppress(OSError, HTTPException):
                    if position := self._post(url, key, rows):
                        return position
                self.retries += 1
            if self._closed.wait(PAUSE_SECONDS):
                break
        raise Fault(f"write {key} was not acknowledged in {PATIENCE_SECONDS} s")

    def _post(self, url, key, rows):
        with closing(HTTPConnection(urlsplit(url).netloc, timeout=10)) as connection:
            connection.request("POST", "/v1/edges", json.dumps(rows), {"Idempotency-Key": key})
            response = connection.getresponse()
            body = response.read()
        if response.status not in (200, 503):
            raise Fault(f"write {key} got status {response.status}: {body.decode()}")
        return json.loads(body)["position"] if response.status == 200 else None

    def close(self):
        self._closed.set()


class Topic:
    """Writes JSON lines to the edges topic as any client may: Kafka itself drops the repeats."""

    retries = 0

    def __init__(self, address, topic):
        from kafka import KafkaProducer

        self._topic = topic
        self._producer = KafkaProducer(
            bootstrap_servers=address,
            acks="all",
            enable_idempotence=True,
            delivery_timeout_ms=1000 * PATIENCE_SECONDS,
            reconnect_backoff_max_ms=1000,
        )

    def send(self, key, rows):
        message = "\n".join(map(json.dumps, rows)).encode()
        # One partition, because a deletion must not overtake its insertion.
        sent = self._producer.send(self._topic, message, partition=0)
        return sent.get(PATIENCE_SECONDS).offset + 1

    def close(self):
        self._producer.close(timeout=5)


class Load:
    """A thread for each route, which writes from now until `finish` or `close`."""

    def __init__(self, routes, journal, seed):
        self.writes = self.rows = self.position = 0
        self._routes = routes
        self._journal = journal.open("w", buffering=1)
        self._lock, self._ending = threading.Lock(), threading.Event()
        self._threads = ThreadPoolExecutor(len(routes))
        self._writers = [
            self._threads.submit(self._write, route, f"{seed}-{number}")
            for number, route in enumerate(routes)
        ]

    @property
    def retries(self):
        return sum(route.retries for route in self._routes)

    def await_writes(self, count):
        goal = self.writes + count
        wait_for(lambda: self._raise_failure() or self.writes >= goal, "writes to be acknowledged")

    def finish(self):
        """Return once no write is in doubt."""
        self._ending.set()
        for writer in self._writers:
            writer.result()

    def close(self):
        self._ending.set()
        for route in self._routes:
            route.close()
        self._threads.shutdown()
        self._journal.close()

    def _write(self, route, name):
        for number, rows in enumerate(writes(name)):
            last = self._ending.wait(PAUSE_SECONDS)  # One more write lands behind every repeat.
            key = f"{name}-{number}"
            position = route.send(key, rows)
            with self._lock:
                entry = {"key": key, "position": position, "edges": rows}
                print(json.dumps(entry), file=self._journal)
                self.writes, self.rows = self.writes + 1, self.rows + len(rows)
                self.position = max(self.position, position)
            if last:
                return

    def _raise_failure(self):
        for writer in self._writers:
            if writer.done():
                writer.result()
