"""MediaWiki XML dumps of any schema version.

Expat checks the whole document, but hands over text only inside the few elements that make an
edit. The wikitext, which is most of a dump, never becomes a Python object, whatever its size.
"""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from nearflow.formats.files.text import UNDECODABLE, decode
from nearflow.formats.tables.columns import requested
from nearflow.formats.tables.table import Fault, Note, Table, shown
from nearflow.formats.wiki.edits import (
    BOT_RULE,
    NAMESPACES,
    Edit,
    Record,
    Records,
    is_anonymous,
    is_bot_name,
    namespace_of,
    parse_time,
    select,
)
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.reading import MAX_ROW_BYTES, ReadOptions

MAX_DEPTH = 64

_START = re.compile(
    rb"\s*<(?:\?xml|!--|!doctype|html|(?:\w+:)?mediawiki\b|(?:page|siteinfo)>\s*<)", re.IGNORECASE
)
_ROOTLESS = re.compile(rb"(?:<\?xml[^>]*>\s*)?(?=<(?:page|siteinfo)>)")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)""")


def is_xml(head: bytes) -> bool:
    """Look at the first bytes, in any encoding: what markup starts with is ASCII."""
    return bool(_START.match(head[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")))


def read_dump(head: bytes, chunks: Iterator[bytes], options: ReadOptions, note: Note) -> Table:
    """`head` is a look ahead at `chunks`."""
    for role, request in requested(options).items():
        if request is not None:
            raise BadInput(f"an XML dump has no columns; leave out --{role}-column")
    if options.where:
        raise BadInput("an XML dump has no columns; leave out --where")
    text = decode(chunks, options.encoding or _declared_encoding(head))
    cells = select(_DumpParser(needs_name=bool(options.wikis)).read(text), options, note)
    notes = ["MediaWiki XML: user = contributor, item = title, each revision weighs 1"]
    return Table(cells, [*notes, BOT_RULE] if options.no_bots else notes, is_dump=True)


def _declared_encoding(head: bytes) -> str | None:
    declared = _DECLARED.match(head)
    if declared is None:
        return None
    name = declared[1].decode()
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise BadInput(f"line 1: unknown encoding {shown(name)}; set --encoding") from None
    # A declaration that could be read as ASCII is wrong if it claims wider characters.
    return None if codecs.lookup(name).name.startswith(("utf-16", "utf-32")) else name


@dataclass(frozen=True, slots=True)
class _Element:
    """What to do with an element that stands at one place in the document."""

    children: dict[str, "_Element"] = field(default_factory=dict)
    on_start: Callable[[dict[str, str]], None] | None = None
    on_end: Callable[[], None] | None = None


_IGNORED = _Element()


class _DumpParser:
    def __init__(self, *, needs_name: bool) -> None:
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._start_root
        self._parser.EndElementHandler = self._end
        self._needs_name = needs_name
        self._blank_lines = 0
        self._open: list[_Element] = []
        self._text: list[str] = []
        self._records: list[tuple[int, Record]] = []
        self._namespaces = dict(NAMESPACES)
        self._site: dict[str, str] = {}
        self._page: dict[str, str] = {}
        self._revision: dict[str, str] = {}
        self._revision_line = 0

    def read(self, chunks: Iterable[bytes]) -> Iterator[Records]:
        fed, rootless = 0, None
        for chunk in chunks:
            if not fed:  # Expat allows nothing before the declaration.
                self._blank_lines += chunk.removesuffix(chunk.lstrip()).count(b"\n")
                chunk = chunk.lstrip()
                if rootless := _ROOTLESS.match(chunk):  # Some pages, cut out of a dump.
                    chunk = rootless[0] + b"<mediawiki>" + chunk[rootless.end() :]
            self._feed(chunk, fed)
            fed += len(chunk)
            unfinished = max(fed - self._parser.CurrentByteIndex, sum(map(len, self._text)))
            if unfinished > MAX_ROW_BYTES:
                limit = f"the limit of {MAX_ROW_BYTES:,} bytes"
                raise TooLarge(f"line {self._line()}: a tag, comment or name is over {limit}")
            records, self._records = self._records, []
            yield records
        try:
            self._parser.Parse(b"</mediawiki>" if rootless and self._open else b"", True)
        except expat.ExpatError:
            raise BadInput(f"line {self._line()}: the XML is truncated") from None
        yield self._records

    def _feed(self, chunk: bytes, offset: int) -> None:
        try:
            self._parser.Parse(chunk)
        except expat.ExpatError as error:
            reason = f"the XML is damaged: {expat.ErrorString(error.code)}"
            if not chunk[max(self._parser.ErrorByteIndex - offset, 0) :][:1].isascii():
                reason = UNDECODABLE
            elif not self._open and self._revision_line:
                reason = "more follows the end of the dump; give each part as a file of its own"
            raise BadInput(f"line {self._line()}: {reason}") from None

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _refuse_doctype(self, name: str, *_: object) -> None:
        if name.lower() == "html":
            raise self._not_a_dump(name)
        raise BadInput(f"line {self._line()}: a DOCTYPE and its entities are not allowed in a dump")

    def _not_a_dump(self, root: str) -> BadInput:
        return BadInput(
            f"line {self._line()}: this is XML or HTML, but no MediaWiki dump: "
            f"it starts with {shown(root)}"
        )

    def _start_root(self, name: str, attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2] != "mediawiki":
            raise self._not_a_dump(name)
        self._open.append(self._schema(name.removesuffix("mediawiki")))
        self._parser.StartElementHandler = self._start

    def _schema(self, prefix: str) -> _Element:
        """Describe the elements that matter. Uploads and log items are not among them."""

        def named(**children: _Element) -> dict[str, _Element]:
            return {prefix + name: child for name, child in children.items()}

        def texts(into: dict[str, str], *names: str) -> dict[str, _Element]:
            return {prefix + name: self._text_element(into, name) for name in names}

        namespace = _Element({}, self._start_namespace, self._end_namespace)
        namespaces = _Element(named(namespace=namespace))
        site = _Element(texts(self._site, "dbname") | named(namespaces=namespaces))
        contributor = _Element(texts(self._revision, "username", "ip"), self._start_contributor)
        in_revision = texts(self._revision, "id", "timestamp") | named(contributor=contributor)
        revision = _Element(in_revision, self._start_revision, self._end_revision)
        in_page = texts(self._page, "title", "ns") | named(revision=revision)
        return _Element(named(siteinfo=site, page=_Element(in_page, self._start_page)))

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        element = self._open[-1].children.get(name, _IGNORED)
        self._open.append(element)
        if element.on_start:
            element.on_start(attributes)
        elif len(self._open) > MAX_DEPTH:
            raise TooLarge(f"line {self._line()}: elements are nested over {MAX_DEPTH} deep")

    def _end(self, name: str) -> None:
        if on_end := self._open.pop().on_end:
            on_end()

    def _text_element(self, into: dict[str, str], key: str) -> _Element:
        def store() -> None:
            into[key] = self._take_text()

        return _Element({}, self._collect_text, store)

    def _collect_text(self, attributes: dict[str, str]) -> None:
        self._parser.CharacterDataHandler = self._text.append

    def _take_text(self) -> str:
        self._parser.CharacterDataHandler = None
        text = "".join(self._text).strip()
        self._text.clear()
        return text

    def _start_namespace(self, attributes: dict[str, str]) -> None:
        self._site["namespace"] = attributes.get("key", "")
        self._collect_text(attributes)

    def _end_namespace(self) -> None:
        prefix, number = self._take_text(), _integer(self._site["namespace"])
        if number is not None:
            self._namespaces[prefix] = number

    def _start_page(self, attributes: dict[str, str]) -> None:
        if self._needs_name and not self._site.get("dbname"):
            raise BadInput("this dump does not name its wiki in <dbname>; leave out --wiki")
        self._page.clear()

    def _start_revision(self, attributes: dict[str, str]) -> None:
        self._revision.clear()
        self._revision_line = self._line()

    def _start_contributor(self, attributes: dict[str, str]) -> None:
        if "deleted" in attributes:
            self._revision["hidden"] = attributes["deleted"]

    def _end_revision(self) -> None:
        line = self._revision_line
        try:
            self._records.append((line, self._edit()))
        except BadInput as error:
            self._records.append((line, Fault(line, str(error))))

    def _edit(self) -> Edit:
        revision = self._revision
        user = "" if "hidden" in revision else revision.get("username") or revision.get("ip", "")
        return Edit(
            wiki=self._site.get("dbname", ""),
            user=user or None,
            title=self._page.get("title", ""),
            namespace=self._namespace(),
            time=parse_time(revision.get("timestamp", "")),
            bot=is_bot_name(user),
            anonymous="ip" in revision or is_anonymous(user),
            identity=f"{revision['id']} {revision['timestamp']} {user}" if "id" in revision else "",
        )

    def _namespace(self) -> int:
        if "ns" not in self._page:  # Before schema 0.6 there is only the title to go by.
            return namespace_of(self._page.get("title", ""), self._namespaces)
        number = _integer(self._page["ns"])
        if number is None:
            raise BadInput(f"the page's <ns> is {shown(self._page['ns'])}, not a number")
        return number


def _integer(text: str) -> int | None:
    try:
        return int(text)
    except ValueError:
        return None
