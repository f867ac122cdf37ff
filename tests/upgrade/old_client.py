"""Print, as JSON, request bodies that a Client makes. It is for the released version to run."""

import json
from base64 import b64encode

from nearflow import Client
from nearflow.schemas.answers import Receipt
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.write import Piece, Write

START = 1_700_000_000


class Recorder(Client):
    def _call(self, method, target, body, type, timeout):
        self.body = b64encode(body).decode()
        return Receipt(0, 0)


def added(rows):
    client.add(rows)
    return client.body


def piece(first, end):
    rows = [(f"reader{n % 3}", f"page{n % 4}", 1.0, START + 600.0) for n in range(first, end)]
    client._send(Write(EdgeBatch.of(*zip(*rows, strict=True)), piece=Piece("half", first)))
    return client.body


client = Recorder("http://127.0.0.1:9")
bodies = {
    "early": added(
        [(f"u{n % 7}", f"page{n * n % 11}", 1 + n % 3, START + 20 * n) for n in range(30)]
    ),
    "late": added([(f"u{n % 5}", f"page{n % 6}", 2.5, START + 700 + 40 * n) for n in range(12)]),
    "milliseconds": added([("u1", "Thé", 1, 1000 * (START + 1200))]),
    "half": piece(0, 5),
    "whole": piece(0, 9),
}
print(json.dumps(bodies))
