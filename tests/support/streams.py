"""A stand-in for Wikimedia EventStreams on loopback, which misbehaves on request."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

TOPICS = "eqiad.changes", "codfw.changes"
EPOCH_MILLISECONDS = 1_700_000_000_000
CUT = "cut"
"""Among the events of `TopicsHandler`, ends the first connection that gets there."""


def edit(number, **fields):
    event = {
        "$schema": "/mediawiki/recentchange/1.0.0",
        "meta": {"id": f"event-{number}", "domain": "wiki.example"},
        "type": "edit",
        "wiki": "enwiki",
        "user": f"User {number}",
        "title": "Café",
        "namespace": 0,
        "timestamp": 1_700_000_000 + number,
        "revision": {"new": number + 1},
    }
    return json.dumps(event | fields, ensure_ascii=False)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        stream = self.server
        stream.requests.append(self.headers)
        status, headers = stream.refusals.pop(0) if stream.refusals else (200, {})
        usual = {"Content-Type": "text/event-stream", "Transfer-Encoding": "chunked"}
        self.send_response(status)
        for name, value in (usual | headers | {"Connection": "close"}).items():
            self.send_header(name, value)
        self.end_headers()
        if status == 200:
            with suppress(OSError):
                self.send_events(stream)

    def send_events(self, stream):
        last = self.headers["Last-Event-ID"]
        first = max(0, json.loads(last)[0]["offset"] + 1 - stream.overlap) if last else 0
        for offset in range(first, first + stream.cut_after + 1):
            while offset >= len(stream.events):
                if stream.stopped.wait(0.02):
                    return
            id = json.dumps([{"topic": "changes", "partition": 0, "offset": offset}])
            text = f"event: message\nid: {id}\ndata: {stream.events[offset]}\n\n".encode()
            if offset == first + stream.cut_after:
                text = text[: -1 if len(stream.requests) % 2 else -30]
            self.wfile.write(b"%x\r\n%b\r\n" % (len(text), text))

    def log_message(self, *arguments):
        pass


class TopicsHandler(Handler):
    """Resumes as Wikimedia's KafkaSSE does. Here `events` holds (topic, milliseconds, data)."""

    def send_events(self, stream):
        asked = json.loads(self.headers["Last-Event-ID"] or "null")
        starts = {entry["topic"]: self.start_of(stream.events, entry) for entry in asked or []}
        starts = starts or dict.fromkeys(TOPICS, 0)
        place = {topic: {"offset": starts[topic] if asked else -1} for topic in starts}
        end = len(stream.events)
        for topic, start in starts.items():
            if start == -1:
                starts[topic] = end
        for offset in range(min(starts.values()), 10**9):
            while offset >= len(stream.events):
                if stream.stopped.wait(0.02):
                    return
            if stream.events[offset] == CUT:
                if offset in stream.cuts:
                    continue
                stream.cuts.add(offset)
                return
            topic, milliseconds, data = stream.events[offset]
            if offset >= starts[topic]:
                place[topic] = {"timestamp": milliseconds + 1}
                id = json.dumps([{"topic": t, "partition": 0} | at for t, at in place.items()])
                text = f"event: message\nid: {id}\ndata: {data}\n\n".encode()
                self.wfile.write(b"%x\r\n%b\r\n" % (len(text), text))

    def start_of(self, events, entry):
        """An offset of -1 is the end, and so is a time after all of a topic's events."""
        if "offset" in entry:
            return entry["offset"]
        later = (
            offset
            for offset, event in enumerate(events)
            if event != CUT and event[0] == entry["topic"] and event[1] >= entry["timestamp"]
        )
        return next(later, -1)


def on_topic(topic, milliseconds, number):
    meta = {"id": f"event-{number}", "topic": topic, "partition": 0}
    return topic, EPOCH_MILLISECONDS + milliseconds, edit(number, meta=meta)


@contextmanager
def event_stream(events, *, cut_after=10**9, overlap=0, refusals=(), handler=Handler):
    """Serve `events`, a list that may grow, and resume `overlap` events too early."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as stream:
        stream.cuts = set()
        stream.events, stream.cut_after, stream.overlap = events, cut_after, overlap
        stream.refusals, stream.requests, stream.stopped = list(refusals), [], threading.Event()
        stream.url = f"http://127.0.0.1:{stream.server_port}/v2/stream/recentchange"
        threading.Thread(target=stream.serve_forever, args=(0.02,)).start()
        try:
            yield stream
        finally:
            stream.stopped.set()
            stream.shutdown()
