"""Learn from the topics themselves, with kcat and nothing of nearflow, what kcat's writes left."""

import json
import struct
import subprocess
from collections import Counter

from kcat import CODECS
from victims import PATIENCE_SECONDS, Fault

_BATCH = struct.Struct(">8xi9xh")  # the bytes that follow the first 12, and the attributes


class Readback:
    """To be made once nobody writes any more."""

    def __init__(self, address, producers):
        self._address, self._producers = address, producers
        self._arrived = {}  # By topic, partition and offset: a message that came twice is two.
        self._missing, ends = [], {}
        for producer in producers:
            unseen = {key for key, message in producer.sent.items() if message.acknowledged}
            for line in self._consume(producer.topic, "%p %o %k"):
                partition, offset, key = line.split(" ", 2)
                ends[producer.topic, partition] = int(offset) + 1
                if key:  # The other writers use no keys, and keep their own journal.
                    self._arrived[producer.topic, int(partition), int(offset)] = producer.sent[key]
                    unseen.discard(key)
            self._missing += [
                f"{key} was acknowledged, but {producer.topic} lacks it" for key in unseen
            ]
        self.position = sum(ends.values())
        """Where a graph is that has read all the inputs."""

    def add_to(self, journal):
        with journal.open("a") as file:
            for place, message in self._arrived.items():
                entry = {"key": place, "position": self.position, "edges": message.rows or []}
                print(json.dumps(entry), file=file)

    def figures(self):
        arrived = self._arrived.values()
        sent = [message for producer in self._producers for message in producer.sent.values()]
        return {
            "messages": len(arrived),
            "rows": sum(len(message.rows or ()) for message in arrived),
            "bad": sum(message.rows is None for message in arrived),
            "in_doubt": sum(not message.acknowledged for message in sent),
            "in_doubt_arrived": sum(not message.acknowledged for message in arrived),
            "partitions": Counter(topic for topic, _ in {place[:2] for place in self._arrived}),
        }

    def faults(self, rejected_topic):
        """Every bad message must be reported, once or more, and nothing else."""
        reports = map(json.loads, self._consume(rejected_topic, "%s"))
        reasons = {(r["topic"], r["partition"], r["offset"]): r["reason"] for r in reports}
        bad = {place for place, message in self._arrived.items() if message.rows is None}
        yield from self._missing
        for place in sorted(bad - reasons.keys()):
            yield f"the bad message at {place} is not in {rejected_topic}"
        for place in sorted(reasons.keys() - bad):
            yield f"the sound message at {place} was rejected: {reasons[place]}"

    def _consume(self, topic, form):
        command = ["kcat", "-C", "-b", self._address, "-t", topic, "-o", "beginning", "-e", "-q"]
        done = subprocess.run(
            [*command, "-f", f"{form}\n"], capture_output=True, timeout=PATIENCE_SECONDS
        )
        if done.returncode:
            raise Fault(f"kcat could not read {topic}: {done.stderr.decode()}")
        return [line.decode() for line in done.stdout.splitlines()]


def codec_faults(broker_folder, topic):
    """kcat may send a batch plain without a word, so look at what the broker has stored."""
    found = set()
    for segment in broker_folder.glob(f"data/{topic}-*/*.log"):
        data, at = segment.read_bytes(), 0
        while at + _BATCH.size <= len(data):
            size, attributes = _BATCH.unpack_from(data, at)
            found.add(CODECS[attributes & 7])
            at += 12 + size
    return [f"no batch in {topic} has the codec {codec}" for codec in CODECS if codec not in found]
