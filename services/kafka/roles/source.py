"""The Source role: the input topics in; the log and the rejections out.

1. It waits to be the one that leads, which a consumer group on the settings topic decides.
2. It goes on from the log's last entry. If the log has none, it goes on from its last commit.
3. For each round of records it publishes the rejections, and then appends an entry.

It keeps no state of its own, and its commits serve Kafka's tools and a log that was lost.
"""

import logging
import time
from contextlib import closing, suppress
from threading import Event, Thread

from nearflow.schemas.errors import Unavailable
from nearflow.schemas.inputs import Offsets, SourceInput
from nearflow.schemas.kafka_messages import LogEntry
from nearflow.schemas.records import rows_in
from nearflow.services.kafka import agents
from nearflow.services.kafka.claims import SourceClaim, require_source, source_input
from nearflow.services.kafka.context import Context, Role
from nearflow.services.kafka.inputs.log import LogWriter
from nearflow.services.kafka.inputs.reader import InputReader, MergedBatch
from nearflow.services.kafka.inputs.translator import Translator
from nearflow.services.kafka.stall import STALL_SECONDS, Stall
from nearflow.services.kafka.topics import check_source_topic
from nearflow.services.monitoring import metrics

log = logging.getLogger(__name__)

COMMIT_SECONDS = 1.0
STOP_SECONDS = 5.0


class SourceRole(Role):
    def __init__(self, context: Context) -> None:
        self._context, self._group = context, context.kafka.topic("source")
        self._translator = Translator(context.source) if context.source else None
        if context.source:
            check_source_topic(context.kafka, context.source.name)
        if context.changes_settings and context.topology.claims.source:
            self._claim(self._source(), replaces=True)
        self._agree()
        self._leading, self._stop, self._stall = Event(), Event(), Stall()
        self._committed: Offsets = {}
        self._thread = Thread(target=self._run, name="nearflow-source", daemon=True)
        self._thread.start()
        self.agents = [context.start(agents.source, self)]

    def assigned(self, offsets: dict[int, int]) -> None:
        (self._leading.set if 0 in offsets else self._leading.clear)()

    def stalled(self) -> str | None:
        wanted = self._context.source
        if wanted and wanted.name not in self._context.topology.topics:
            return f"the source topic {wanted.name} has been deleted"
        return self._stall.reason()

    def stop(self) -> None:
        self._stop.set()

    def close(self) -> None:
        self._thread.join(STOP_SECONDS)

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                self._agree()
                if self._leading.wait(0.1):
                    self._lead()
                else:
                    self._stall.clear()
                    metrics.LAG.labels("source").set(0)
            except Unavailable as error:
                log.warning("%s; trying again", error)
                self._stall.note(str(error))
                self._stop.wait(1)
            except Exception as error:
                if not self._stop.is_set():
                    self._context.fail(error)
                return

    def _lead(self) -> None:
        """Go on until the topics change, or until the log shows that another has written to it."""
        context, topology = self._context, self._context.topology
        writer, topics = LogWriter(context), topology.topics
        topology.source = source = self._source()
        start = writer.offsets if writer.offsets is not None else self._last_commit(source)
        with closing(InputReader(context, source, self._translator, start)) as reader:
            # Even with nothing to read, the log must show Split how far the inputs have come.
            marker = LogEntry(context.layout.log_id, source, reader.offsets, reader.offsets, [])
            if writer.offsets != reader.offsets and not writer.append(marker):
                return
            committed = began = time.monotonic()
            while self._leading.is_set() and not self._stop.is_set() and topology.topics == topics:
                merged = reader.read()
                self._agree()
                if merged and not self._write(merged, writer):
                    return
                if self._is_stuck(reader.offsets, moved=bool(merged), since=began):
                    return
                if time.monotonic() > committed + COMMIT_SECONDS:
                    self._commit(reader)
                    committed = time.monotonic()
                    if writer.is_trimmed_away():
                        return
            self._commit(reader)

    def _write(self, merged: MergedBatch, writer: LogWriter) -> bool:
        entry, claimed = merged.entry, self._context.topology.claims.source
        require_source(claimed, self._context.source)
        if merged.counts_source and entry.source != claimed:
            if claimed and entry.source and entry.source.topic_id != claimed.topic_id:
                log.warning("%s was made anew, and is read from its start", claimed.topic.name)
            self._claim(entry.source, replaces=claimed is not None)
            self._agree()
        self._context.transport.publish("rejected", merged.rejections)
        if not writer.append(entry):
            return False
        metrics.EDGES_RECEIVED.inc(sum(rows_in(logged.record) for logged in entry.records))
        metrics.EDGES_REJECTED.inc(len(merged.rejections))
        if entry.written:
            metrics.passed("source", entry.written)
        return True

    def _is_stuck(self, offsets: Offsets, moved: bool, since: float) -> bool:
        """Say whether a reader has had its time, and is better replaced."""
        ends = self._context.topology.ends
        lag = sum(max(end - offsets.get(key, 0), 0) for key, end in ends.items())
        metrics.LAG.labels("source").set(lag)
        if moved or not lag:
            self._stall.clear()
        else:
            self._stall.note(f"Source gets none of {lag:,} waiting messages", unless_known=True)
        return bool(self._stall.reason()) and time.monotonic() > since + STALL_SECONDS

    def _agree(self) -> None:
        require_source(self._context.topology.claims.source, self._context.source)

    def _source(self) -> SourceInput | None:
        wanted, topology = self._context.source, self._context.topology
        if wanted is None or wanted.name not in topology.topics:
            return None
        return source_input(wanted, topology.topics[wanted.name].id, topology.claims.source)

    def _claim(self, source: SourceInput | None, replaces: bool) -> None:
        graph = self._context.layout.log_id
        self._context.claim(SourceClaim(source, graph=graph, replaces=replaces))

    def _last_commit(self, source: SourceInput | None) -> Offsets:
        topology = self._context.topology
        committed, inputs = topology.committed(self._group), topology.inputs(source)
        spans = topology.spans(list(inputs.values()))
        return {key: min(committed.get(name, 0), spans[name].end) for key, name in inputs.items()}

    def _commit(self, reader: InputReader) -> None:
        if reader.offsets != self._committed:
            offsets = {name: reader.offsets.get(key, 0) for key, name in reader.inputs.items()}
            with suppress(Unavailable):
                self._context.topology.commit(self._group, offsets)
                self._committed = reader.offsets
