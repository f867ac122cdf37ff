"""Decide which rows of some files are still to be sent, so that a log can grow between replays.

A log is known by its first row. Each replay leaves a `LogSpan` under that name, which says where it
ends and has the digests of the rows up to there. A file whose first rows match has only grown,
and is sent in up to three steps, each of them a replay that counts once:

1. The rest of an interrupted replay, in the order in which that one was being sent.
2. If the last line had been cut off, a row that takes its wrong edge back.
3. The new rows.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from hashlib import sha256
from itertools import chain
from uuid import uuid4

import msgspec
from msgspec.structs import replace

from nearflow.formats.edges import name_of
from nearflow.formats.ordering import by_time
from nearflow.formats.tables.table import Note
from nearflow.loading import EdgeInput, EdgeLog
from nearflow.row_digests import DIGITS, Prefix, digest_of, prefixes
from nearflow.schemas.answers import Extent, LogSpan
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import Conflict
from nearflow.sending import Destination, Replay

HEAD_ROWS = 5
"""Without times, two logs may well begin with the same row, but hardly with this many."""


class _File:
    """A checked file that has rows, and how many of them earlier replays have sent."""

    def __init__(self, log: EdgeLog, input: EdgeInput) -> None:
        self._log, self._input = log, input
        self.name, self.rows = name_of(input.path), log.rows_in[input]
        with closing(log.between(input, 0, 1)) as batches:
            first = next(batches)
        self.key = _key_of(first)
        self.has_times = not math.isnan(first.times[0])
        self.earlier: LogSpan | None = None
        """The last replay of this log."""
        self.start = 0
        """The first row that is new."""
        self.cut_row: EdgeBatch | None = None
        """The last row of `earlier` as it was read then, if its line was incomplete."""
        self._prefixes: dict[int, Prefix] = {}

    def read(self, *lengths: int) -> None:
        """Hash the file, with the prefixes of these lengths."""
        self._prefixes = self.prefixes_from(0, HEAD_ROWS + 1, self.rows, *lengths)

    def prefixes_from(self, start: int, *lengths: int) -> dict[int, Prefix]:
        return prefixes(self._log.between(self._input, start, start + max(lengths)), lengths)

    def extent(self) -> Extent:
        if not self._prefixes:
            self.read()
        return _extent_of(self._prefixes, self.rows)

    def follow(self, span: LogSpan) -> None:
        """Go on from an earlier replay, if the file has only grown since."""
        sent = span.extent
        self.read(sent.rows)
        prefix = self._prefixes.get(sent.rows)
        if prefix and prefix.body == sent.body:
            if digest_of(prefix.last) == sent.last:
                self.earlier, self.start = span, sent.rows
            elif cut_row := _as_it_was_cut(prefix.last, sent):
                self.earlier, self.start, self.cut_row = span, sent.rows - 1, cut_row

    def resembles(self, span: LogSpan) -> bool:
        """Say whether more than chance made it begin as another log does."""
        return self.has_times or span.extent.head == self.extent().head != ""

    def batches(self, span: LogSpan) -> Iterator[EdgeBatch]:
        verb = "Sorting" if span.is_sorted else "Sending"
        cut = [self.cut_row] if self.cut_row and span is self.earlier else []
        yield from self._log.between(self._input, span.start, span.extent.rows - len(cut), verb)
        yield from cut


def replay_id(files: Sequence[EdgeInput], is_sorted: bool = False) -> str:
    """Return the same id for the same content, read and ordered alike. A pipe's is random."""
    if any(file.is_stream() for file in files):
        return uuid4().hex
    content = b"".join(file.fingerprint() for file in files)
    return sha256(content + b"by time" * is_sorted).hexdigest()[:DIGITS]


def all_rows(log: EdgeLog, batches: Iterable[EdgeBatch], id: str | None = None) -> Replay:
    """Return the replay of a whole log, whose `batches` are as `EdgeLog.prepare` gave them.

    By default it has its `replay_id`, for which the files are hashed beside their rows.
    """
    files = [] if log.has_stream() else _files_of(log)
    with ThreadPoolExecutor(1) as thread:
        named = thread.submit(lambda: id or replay_id(log.files, log.is_sorted))
        for file in files:
            file.extent()
    spans = _spans(files, log.is_sorted, named.result())
    return Replay(named.result(), batches, log.chronology.rows, spans)


def warn_of_repeats(replay: Replay, destination: Destination, warn: Note) -> None:
    """Say so if a replay of all rows is about to count a log's earlier rows again."""
    earlier = (destination.mark(span.log).span for span in replay.spans)
    if any(span and span.replay != replay.id for span in earlier):
        warn(
            "An earlier replay began with the same row. All rows count as new; "
            "with --resume, a file that has only grown sends only its new rows."
        )


def new_rows(log: EdgeLog, destination: Destination, note: Note, warn: Note) -> list[Replay]:
    """Return the replays that bring the graph up to a prepared log of regular files.

    Raise Conflict, with nothing sent, if it cannot be told which rows have been counted.
    """
    files, whole = _files_of(log), replay_id(log.files, log.is_sorted)
    spans = {file: span for file in files if (span := destination.mark(file.key).span)}
    earlier = {span.replay for span in spans.values()}
    is_settled = whole not in earlier and all(destination.mark(id).finished for id in earlier)
    if is_settled and destination.mark(whole).rows:
        # These very bytes were replayed, by a release without spans or before the latest spans.
        replay = _replay(whole, files, _spans(files, log.is_sorted, whole))
        return [replay._replace(spans=()) if spans else replay]
    for file, span in spans.items():
        _recognise(file, span)
        _pass_joined_logs(file, files, destination)
    unfinished = list(_unfinished(files, destination))
    for file in files:
        (note if file.earlier and not file.cut_row else warn)(_verdict(file))
    grown = [file for file in files if file.start < file.rows]
    id = _id_of(_spans(grown, log.is_sorted, "")) if any(f.earlier for f in files) else whole
    return [*unfinished, *_retractions(files), _replay(id, grown, _spans(grown, log.is_sorted, id))]


def _files_of(log: EdgeLog) -> list[_File]:
    """Files that begin with the same row are told apart by their order."""
    files = [_File(log, input) for input in log.files if log.rows_in[input]]
    seen: Counter[str] = Counter()
    for file in files:
        seen[file.key] += 1
        file.key += f"-{seen[file.key]}" if seen[file.key] > 1 else ""
    return files


def _recognise(file: _File, span: LogSpan) -> None:
    file.follow(span)
    if file.earlier is None and file.resembles(span):
        sent = span.extent.rows
        change = f"now has only {file.rows:,}" if file.rows < sent else "those have changed since"
        raise Conflict(
            f"{file.name}: an earlier replay read {sent:,} rows of this log, and {change}, so "
            "nothing was sent. Send the new rows alone, as with --since, "
            "or leave out --resume to count every row again"
        )


def _pass_joined_logs(file: _File, files: Sequence[_File], destination: Destination) -> None:
    """Leave out what has been sent from other files, which are now appended to this one."""
    taken = {each.key for each in files}
    while file.earlier and not file.cut_row and file.start < file.rows:
        first = file.prefixes_from(file.start, 1)[1].last
        span = None if (key := _key_of(first)) in taken else destination.mark(key).span
        if span is None or (rows := span.extent.rows) > file.rows - file.start:
            return
        is_chance = math.isnan(first.times[0]) and rows <= HEAD_ROWS
        if is_chance and span.replay != file.earlier.replay:
            return
        if _extent_of(file.prefixes_from(file.start, HEAD_ROWS + 1, rows), rows) != span.extent:
            return
        if not destination.mark(span.replay).finished:
            raise _other_files(file)
        file.start += rows
        taken.add(key)


def _unfinished(files: Sequence[_File], destination: Destination) -> Iterator[Replay]:
    replays: dict[str, dict[int, tuple[_File, LogSpan]]] = {}
    for file in files:
        if span := file.earlier:
            replays.setdefault(span.replay, {})[span.part] = file, span
    for id, parts in replays.items():
        if not destination.mark(id).finished:
            its_files, spans = zip(*(parts[part] for part in sorted(parts)), strict=True)
            if len(spans) < spans[0].parts:
                raise _other_files(its_files[0])
            yield _replay(id, its_files, spans)


def _other_files(file: _File) -> Conflict:
    return Conflict(
        f"{file.name}: its rows were part of an interrupted replay of other files, so nothing "
        "was sent. Finish that replay first, with the same files and --resume"
    )


def _retractions(files: Sequence[_File]) -> Iterator[Replay]:
    for file in files:
        if file.earlier and (row := file.cut_row):
            opposite = EdgeBatch(row.users, row.items, -row.weights, row.times)
            yield Replay(_id_of(file.earlier), [opposite], 1)


def _verdict(file: _File) -> str:
    if file.earlier is None:
        return f"{file.name}: no earlier replay of it is known, so all of its rows count as new."
    verdict = (
        f"{file.name}: earlier replays cover {file.start:,} of its rows, "
        f"and {file.rows - file.start:,} are new."
    )
    if file.cut_row:
        verdict += (
            f" Row {file.start + 1:,} was incomplete when it was last read, "
            "so that edge is taken back and the row is sent as it is now."
        )
    return verdict


def _spans(files: Sequence[_File], is_sorted: bool, id: str) -> tuple[LogSpan, ...]:
    spans = []
    for part, file in enumerate(files):
        span = LogSpan(file.key, id, file.start, file.extent(), is_sorted, part, len(files))
        spans.append(replace(span, after=file.earlier.replay) if file.earlier else span)
    return tuple(spans)


def _replay(id: str, files: Sequence[_File], spans: Sequence[LogSpan]) -> Replay:
    batches: Iterator[EdgeBatch] = chain.from_iterable(map(_File.batches, files, spans))
    if any(span.is_sorted for span in spans):
        batches = by_time(batches)
    return Replay(id, batches, sum(span.rows for span in spans), tuple(spans))


def _extent_of(found: dict[int, Prefix], rows: int) -> Extent:
    body, last = found[rows]
    head = found[HEAD_ROWS + 1].body if rows > HEAD_ROWS else ""
    pair = digest_of(EdgeBatch.of(last.users, last.items))
    weight, time = float(last.weights[0]), round(float(last.times[0]), 3)
    return Extent(rows, head, body, digest_of(last), pair, weight, _unless_nan(time))


def _as_it_was_cut(row: EdgeBatch, sent: Extent) -> EdgeBatch | None:
    """Find the last row that was sent among the beginnings of this one, if it can be undone."""
    user, item = row.users[0].as_py(), row.items[0].as_py()
    pairs = [(user, item[:end]) for end in range(len(item), 0, -1)]
    pairs += [(user[:end], item) for end in range(1, len(user))]
    time = math.nan if sent.time is None else sent.time
    for user, item in pairs if sent.weight >= 0 else ():
        if digest_of(EdgeBatch.of([user], [item])) == sent.pair:
            return EdgeBatch.of([user], [item], [sent.weight], [time])
    return None


def _unless_nan(number: float) -> float | None:
    return None if math.isnan(number) else number


def _key_of(first: EdgeBatch) -> str:
    return "log-" + digest_of(EdgeBatch(first.users, first.items, first.weights, first.times))


def _id_of(spans: LogSpan | Sequence[LogSpan]) -> str:
    return sha256(msgspec.msgpack.encode(spans)).hexdigest()[:DIGITS]
