"""KONECT: `% FORMAT WEIGHTS`, then rows of `from to [weight [time]]`.

A multiplicity, and the +1 or -1 of a `dynamic` network, add up just as a weight does.
An archive may name the nodes in `ent.*` tables, which are then held in memory.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import PurePosixPath

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.files.archives import Member, Members
from nearflow.formats.files.content import Content
from nearflow.formats.files.text import LineBlock, read_blocks
from nearflow.formats.tables.columns import requested
from nearflow.formats.tables.delimited import read_delimited
from nearflow.formats.tables.table import Cells, Table, shown
from nearflow.schemas.reading import NO_QUOTE, ReadOptions

_BANNER = re.compile(
    rb"\s*%[ \t]*(bip|sym|asym)[ \t]+(positive|dynamic|\w*(?:weighted|signed))\b", re.IGNORECASE
)
_FIRST_ROW = re.compile(rb"^[ \t]*[^%#\s].*", re.MULTILINE)
_NUMBERED = re.compile(r'([0-9]{1,18})\s+"(.*)"')
_NAME_ENDINGS = ("", ".name", ".title")


def is_konect(head: LineBlock) -> bool:
    return bool(_BANNER.match(head.data))


def read_konect(
    head: LineBlock, rest: Iterator[LineBlock], options: ReadOptions, content: Content
) -> Table:
    banner = _BANNER.findall(head.data) or [(b"bip", b"positive")]  # As --format konect has it.
    form, weights = (word.decode().lower() for word in banner[0])
    notes = [f"KONECT, {form} {weights}"]
    if form != "bip":
        notes.append(
            "this network is not bipartite: the first node of each row is read as a user "
            "and the second as an item, so one node may appear on both sides"
        )
    if "signed" in weights:
        notes.append("a negative weight takes away from an edge; see --weight-column none")
    first = next((block for block in chain([head], rest) if _FIRST_ROW.search(block.data)), head)
    table = read_delimited(first, rest, konect_options(first, options), may_pause=content.may_pause)
    notes[0] += "".join(f", {summary}" for summary in table.notes[:1])
    cells = table.cells
    if options.user_column is None and options.item_column is None:
        for side, name in _name_tables(content.siblings, form).items():
            cells = _named(cells, side, _read_names(content.siblings[name]))
            notes.append(f"{side} are named by {shown(PurePosixPath(name).name)}")
    return Table(cells, notes, is_dump=True, roles=table.roles)


def konect_options(head: LineBlock, options: ReadOptions) -> ReadOptions:
    """Add what the format fixes: there is no header, and the columns go by position."""
    row = _FIRST_ROW.search(head.data)
    width = len(re.findall(rb"[^\s,;]+", row[0])) if row else 0
    is_spaced = not row or not re.search(rb"[,;]", row[0]) or len(row[0].split()) > 1
    taken = requested(options).values()
    weight, time = (str(n) if width >= n and str(n) not in taken else "none" for n in (3, 4))
    return msgspec.structs.replace(
        options,
        delimiter="space" if is_spaced else None,
        quote=options.quote or (None if row and b'"' in row[0] else NO_QUOTE),
        header=False,
        weight_column=options.weight_column or weight,
        time_column=options.time_column or time,
    )


def _name_tables(siblings: Members, form: str) -> dict[str, str]:
    """Find each side's table by the kind of entity, which `meta.*` states."""
    files = {PurePosixPath(path).name: path for path in siblings}
    kinds = [["user"], ["page"]]
    for name, path in files.items():
        for line in _lines(siblings[path]) if name.startswith("meta.") else ():
            if line.startswith("entity-names:"):
                stated = [kind.strip() for kind in line.partition(":")[2].split(",")]
                kinds[0].insert(0, stated[0])
                kinds[1].insert(0, stated[-1])
    tables = {}
    for side, words in zip(("users", "items"), kinds, strict=True):
        endings = tuple(m + word + end for m in ".-" for word in words for end in _NAME_ENDINGS)
        found = [name for name in files if name.startswith("ent.") and name.endswith(endings)]
        if len(found) == 1:
            tables[side] = files[found[0]]
    is_shared = form == "bip" and tables.get("users") == tables.get("items")
    return {} if is_shared else tables


def _lines(member: Member) -> Iterator[str]:
    for block in read_blocks(member(), None):
        yield from block.data.decode(errors="replace").split("\n")[:-1]


def _read_names(member: Member) -> dict[int, str]:
    """Read rows of `id "name"`, or else one name a line. Namesakes get their ids added."""
    lines = [line.strip() for line in _lines(member) if not line.startswith("% ")]
    names = {int(row[1]): row[2] for row in map(_NUMBERED.fullmatch, lines) if row}
    names = names or dict(enumerate(lines, 1))
    uses = Counter(names.values())
    return {id: f"{name} #{id}" if uses[name] > 1 else name for id, name in names.items() if name}


def _named(rows: Iterator[Cells], side: str, names: dict[int, str]) -> Iterator[Cells]:
    for cells in rows:
        encoded = pc.dictionary_encode(getattr(cells, side))
        ids = encoded.dictionary.to_pylist()
        labels = [names.get(int(id), f"#{id}") if _is_id(id) else id for id in ids]
        yield replace(cells, **{side: pa.array(labels, pa.string()).take(encoded.indices)})


def _is_id(text: str) -> bool:
    return text.isdecimal() and len(text) <= 18
