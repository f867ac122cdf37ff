"""A producer that is not ours: kcat, with every codec, to every partition, bad records and all.

It never sends a message again. Each has a key, by which `readback` learns whether it arrived.
"""

import itertools
import json
import random
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from writers import writes

CODECS = "none", "gzip", "snappy", "lz4", "zstd"  # In the order of Kafka's numbers for them.
FIELDS = "--user-field", "actor.id", "--item-field", "page.ref.title", "--weight-field", "n.weight"
MESSAGES_A_BATCH = 4
BAD_BATCHES = 0.5
PAUSE_SECONDS = 0.2
DELIVERY_SECONDS = 4  # Shorter than a freeze, so that some messages are left in doubt.

_AFTER_KEY, _AFTER_MESSAGE = b"<key>", b"<end>"


class Message(NamedTuple):
    value: bytes
    rows: list | None
    """None for a bad message, of which nothing may count."""
    acknowledged: bool = False


def flat(row):
    return row


def nested(row):
    """The shape that `FIELDS` describes, with decoys under the default names."""
    return {
        "actor": {"id": row["user"], "bot": False},
        "page": {"ref": {"title": row["item"]}},
        "n": {"weight": row["weight"]},
        "user": "decoy",
        "weight": 7,
    }


def good_message(rng, rows, shape):
    shaped = list(map(shape, rows))
    text = json.dumps(shaped) if rng.random() < 0.3 else "\n".join(map(json.dumps, shaped))
    return Message(text.encode(), rows)


def bad_message(rng, shape):
    def line(**changes):
        return json.dumps(shape({"user": "bad", "item": "bad", "weight": 1} | changes)).encode()

    values = [
        b"",  # Sent as a tombstone.
        b"bad,bad,1",
        b"\xff\xfe" + rng.randbytes(40),
        b"\0\0\0\0\7" + rng.randbytes(20),  # Schema Registry framing, with no registry.
        b"[" * 5_000,
        b'{"neither": "field"}',
        line()[:-5],
        line(weight="heavy"),
        line(weight=float("nan")),
        line(item="x" * 100_000),
        line() + b"\n" + line(user=None),  # Its sound row must not count either.
    ]
    return Message(rng.choice(values), None)


class Kcat:
    """Writes to `topic` from now until `finish` or `close`."""

    def __init__(self, address, topic, partitions, shape, seed):
        self.topic = topic
        self.partitions = partitions
        """Raise it when the topic has grown."""
        self.sent = {}
        self._address, self._shape, self._seed = address, shape, f"{seed}-{topic}"
        self._ending, self._thread = threading.Event(), ThreadPoolExecutor(1)
        self._writer = self._thread.submit(self._write)

    def finish(self):
        self._ending.set()
        self._writer.result()

    def close(self):
        self._ending.set()
        self._thread.shutdown()

    def _write(self):
        """A deletion follows its insertion in one partition, and so tests the order there."""
        rng, streams = random.Random(self._seed), {}
        for number, codec in enumerate(itertools.cycle(CODECS)):
            if self._ending.wait(PAUSE_SECONDS):
                return
            partition = rng.randrange(self.partitions)
            stream = streams.setdefault(partition, writes(f"{self._seed}-{number}"))
            batch = [good_message(rng, next(stream), self._shape) for _ in range(MESSAGES_A_BATCH)]
            if rng.random() < BAD_BATCHES:
                batch.insert(rng.randint(0, len(batch)), bad_message(rng, self._shape))
            keyed = {f"kcat-{number}-{at}": message for at, message in enumerate(batch)}
            acknowledged = self._produce(partition, codec, keyed)
            for key, message in keyed.items():
                self.sent[key] = message._replace(acknowledged=acknowledged)
            if not acknowledged:
                del streams[partition]  # Rows that are in doubt must never be deleted.

    def _produce(self, partition, codec, keyed):
        command = ["kcat", "-P", "-b", self._address, "-t", self.topic, "-p", str(partition)]
        command += ["-z", codec, "-Z", "-K", _AFTER_KEY, "-D", _AFTER_MESSAGE]
        command += ["-X", "enable.idempotence=true"]
        command += ["-X", f"message.timeout.ms={1000 * DELIVERY_SECONDS}"]
        lines = b"".join(
            key.encode() + _AFTER_KEY + message.value + _AFTER_MESSAGE
            for key, message in keyed.items()
        )
        try:
            done = subprocess.run(
                command, input=lines, capture_output=True, timeout=2 * DELIVERY_SECONDS
            )
        except subprocess.TimeoutExpired:
            return False
        return done.returncode == 0
