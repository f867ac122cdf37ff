"""Reading a generated MediaWiki XML dump, beside `mwxml`.

The dump has 1 GB times NEARFLOW_BENCH_SCALE. Each reader runs in a fresh process, so that its
peak memory is its own; a dump a tenth the size shows whether that peak grows with the input.
"""

import os
import random
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from nearflow.loadgen.bench.measure import Figure, Terms, beside
from nearflow.schemas.errors import NearflowError

TERMS = Terms("nearflow", 1, "every edit"), Terms("mwxml", 1, "every edit")

DUMP_BYTES = 10**9

_SITE = """<mediawiki xmlns="http://www.mediawiki.org/xml/export-0.11/" version="0.11">
  <siteinfo>
    <sitename>Generated</sitename>
    <dbname>generatedwiki</dbname>
    <namespaces>
      <namespace key="0" case="first-letter" />
    </namespaces>
  </siteinfo>
"""
_REVISION = """    <revision>
      <id>{id}</id>
      <parentid>{parent}</parentid>
      <timestamp>{time}</timestamp>
      {contributor}
      <comment>{comment}</comment>
      <model>wikitext</model>
      <format>text/x-wiki</format>
      <text bytes="{size}" xml:space="preserve">{text}</text>
      <sha1>{id:031x}</sha1>
    </revision>
"""
_WORDS = (
    "the of and in was a to for with from river village century population published album "
    "[[History]] [[Zürich|city]] {{citation}} '''name''' 1987 2004 東京 north school known"
)
_MARKUP = ["\n", "\n\n== Section ==\n", "&lt;ref&gt;", "&lt;/ref&gt;", "&quot;", "&amp;"]


class DumpCounts(NamedTuple):
    edits: int
    characters: int
    """Of all editors' names and titles, so that both readers must produce them."""


class _Reading(NamedTuple):
    tally: DumpCounts
    seconds: float
    peak_megabytes: float


def run() -> Iterator[Figure]:
    size = int(DUMP_BYTES * float(os.environ.get("NEARFLOW_BENCH_SCALE", "1")))
    with TemporaryDirectory(prefix="nearflow-bench-") as folder:
        path = Path(folder) / "dump.xml"
        write_dump(path, size // 10)
        tenth = _in_fresh_process(read_with_nearflow, path)
        written = write_dump(path, size)
        megabytes = path.stat().st_size / 1e6
        ours = _in_fresh_process(read_with_nearflow, path)
        theirs = _in_fresh_process(read_with_mwxml, path)
    if not written == ours.tally == theirs.tally:
        raise NearflowError(f"wrote {written}; nearflow read {ours.tally}, mwxml {theirs.tally}")
    what = f"{megabytes:,.0f} MB of XML"
    speeds = megabytes / ours.seconds, megabytes / theirs.seconds
    yield beside(f"read {what}, {written.edits:,} edits", speeds[0], "MB/s", *TERMS, speeds[1])
    yield beside(f"peak memory, {what}", ours.peak_megabytes, "MB", *TERMS, theirs.peak_megabytes)
    yield Figure("peak memory, a tenth of that XML", tenth.peak_megabytes, "MB")


def write_dump(path: Path, size: int) -> DumpCounts:
    """Write a full history of about `size` bytes. A revision has about 3 kB of wikitext."""
    rng = random.Random(1)
    words = rng.choices(_WORDS.split() * 4 + _MARKUP, k=200_000)
    edits = characters = revision = page = 0
    with path.open("wb") as file:
        file.write(_SITE.encode())
        while file.tell() < size:
            page += 1
            title = f"{rng.choice(['History of', 'Zürich', 'List of'])} {page}"
            file.write(f"  <page>\n    <title>{title}</title>\n    <ns>0</ns>\n".encode())
            file.write(f"    <id>{page}</id>\n".encode())
            start, second = rng.randrange(len(words) // 2), rng.randrange(10**9, 15 * 10**8)
            text = " ".join(words[start : start + int(rng.lognormvariate(5.6, 1))])
            for _ in range(min(int(4 * rng.paretovariate(1.3)) - 3, 500)):
                revision, second = revision + 1, second + rng.randrange(10**6)
                user, contributor = _contributor(rng)
                file.write(_revision(revision, second, contributor, text))
                if user:
                    edits, characters = edits + 1, characters + len(user) + len(title)
            file.write(b"  </page>\n")
        file.write(b"</mediawiki>\n")
    return DumpCounts(edits, characters)


def _contributor(rng: random.Random) -> tuple[str | None, str]:
    kind, number = rng.random(), int(rng.paretovariate(0.3)) % 10**6
    if kind < 0.002:
        return None, '<contributor deleted="deleted" />'
    if kind < 0.25:
        user = f"192.0.2.{number % 256}"
        inside = f"<ip>{user}</ip>"
    else:
        user = f"Editor {number}"
        inside = f"<username>{user}</username>\n        <id>{number}</id>"
    return user, f"<contributor>\n        {inside}\n      </contributor>"


def _revision(number: int, second: int, contributor: str, text: str) -> bytes:
    return _REVISION.format(
        id=number,
        parent=number - 1,
        time=time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(second)),
        contributor=contributor,
        comment="/* History */ add a source",
        size=len(text),
        text=text,
    ).encode()


Reader = Callable[[Path], tuple[DumpCounts, float]]
"""Returns what it read and the seconds that took, imports aside."""


def read_with_nearflow(path: Path) -> tuple[DumpCounts, float]:
    from nearflow.formats.edges import read_edges

    began, edits, characters = time.perf_counter(), 0, 0
    for batch in read_edges(path):
        edits += len(batch)
        characters += sum(map(len, batch.users.to_pylist() + batch.items.to_pylist()))
    return DumpCounts(edits, characters), time.perf_counter() - began


def read_with_mwxml(path: Path) -> tuple[DumpCounts, float]:
    import mwxml

    began, edits, characters = time.perf_counter(), 0, 0
    with path.open("rb") as file:
        for page in mwxml.Dump.from_file(file):
            for revision in page:
                if revision.user is not None:
                    edits += 1
                    characters += len(revision.user.text) + len(page.title)
    return DumpCounts(edits, characters), time.perf_counter() - began


def _in_fresh_process(read: Reader, path: Path) -> _Reading:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(_measure, read, path).result()


def _measure(read: Reader, path: Path) -> _Reading:
    tally, seconds = read(path)
    return _Reading(tally, seconds, _peak_bytes() / 1e6)


def _peak_bytes() -> int:
    if sys.platform == "linux":  # There `ru_maxrss` starts from the peak of the parent.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
