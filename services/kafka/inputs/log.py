"""The log topic: the one order in which the records of all the input partitions count.

Each entry says from which offsets of the inputs it leads to which, so a reader can tell a repeat
from a gap. Each of an entry's fragments names the offset at which its writer expected it to land,
and counts only there. So a Source that has been replaced, and does not know yet, cannot fork the
log: whichever writer is displaced reads the log's end again and goes on from that.
"""

from collections.abc import Iterator, Sequence

import msgspec

from nearflow.schemas import wire
from nearflow.schemas.errors import BadInput, NearflowError
from nearflow.schemas.inputs import Offsets
from nearflow.schemas.kafka_messages import LogEntry
from nearflow.services.kafka.consumer import read_range
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.faust_app import Message
from nearflow.services.kafka.transport import Reassembler, fragments


class LogWriter:
    def __init__(self, context: Context) -> None:
        context.topology.look()
        self._context = context
        first, self._end = context.topology.log
        self.offsets = self._last_offsets(first)
        """Where the log's last entry leads, if it has one."""

    def append(self, entry: LogEntry) -> bool:
        """Say whether the entry counts. If not, this writer is out of date."""
        parts = list(fragments(wire.encode(entry)))
        for offset, part in enumerate(parts, self._end):
            part["headers"] = [*part["headers"], ("at", b"%d" % offset)]
        parts[-1]["headers"].append(("after", msgspec.json.encode([entry.graph, entry.after])))
        landed = self._context.transport.produce(
            "log", ({"partition": 0, **part} for part in parts)
        )
        self._end += len(parts)
        self.offsets = entry.after
        return landed == self._end - 1

    def is_trimmed_away(self) -> bool:
        return self._context.topology.log.first >= self._end

    def _last_offsets(self, first: int) -> Offsets | None:
        end, stride = self._end, 1
        while end > first:
            start, found = max(end - stride, first), None
            for record in filter(_counts, read_range(self._context.kafka, "log", start, end)):
                if header := dict(record.headers).get("after"):
                    found = msgspec.json.decode(header, type=tuple[str, Offsets])
            if found:
                return found[1] if found[0] == self._context.layout.log_id else None
            end, stride = start, 4 * stride
        return None


class LogReader:
    def __init__(self, graph: str) -> None:
        self._graph, self._reassembler = graph, Reassembler(LogEntry)

    def entries(self, records: Sequence[Message]) -> Iterator[tuple[LogEntry, int]]:
        """Yield this graph's entries, each with the offset after it."""
        for record, data in self._reassembler.join(list(filter(_counts, records))):
            try:
                entry = wire.decode(data, LogEntry)
            except BadInput as error:
                raise NearflowError(
                    f"cannot read the log at offset {record.offset:,}: {error}; "
                    "all roles must run the same release"
                ) from None
            if entry.graph == self._graph:
                yield entry, record.offset + 1


def _counts(record: Message) -> bool:
    return record.partition == 0 and dict(record.headers).get("at") == b"%d" % record.offset
