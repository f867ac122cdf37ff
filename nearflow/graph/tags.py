"""The tags of one side's ids, at 4 bytes a node.

Each distinct set of tags is kept once, under a number. A node holds the number of its set. Tags
belong to the id, so while an id has no node, its number waits in a table of *absent* ids.

Tags that only edges brought are *fleeting*: under a window, the ids that have left would fill the
memory. They are forgotten whenever `MAX_ABSENT_TAGGED` absent ids have such tags.
One writer, or any number of readers.
"""

import logging
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Struct

from nearflow.graph.columns import distinct, grown
from nearflow.graph.names import NO_NODE, Names, NamesState
from nearflow.schemas.arrays import Flags, Ints, Nodes
from nearflow.schemas.limits import MAX_ABSENT_TAGGED, MAX_TAGS
from nearflow.schemas.tags import unpacked

log = logging.getLogger(__name__)

UNTAGGED = 0
SAMPLED_NODES, COMMONEST = 5_000, 50
SPARE_TAGS = 10_000  # The sets may hold this many before unused ones are looked for.


class TagSet(NamedTuple):
    tags: tuple[str, ...]  # in order
    is_fleeting: bool


class TagsState(Struct, frozen=True):
    sets: list[TagSet]
    by_node: Nodes
    absent: NamesState
    by_absent: Nodes


class TagSets:
    """Numbers the distinct sets, and lists for each tag the sets that hold it."""

    def __init__(self, sets: Iterable[TagSet] = (TagSet((), True),)) -> None:
        self.sets: list[TagSet] = []
        self.size = 0
        """How many tags all the sets hold."""
        self._numbers: dict[TagSet, int] = {}
        self._holders: defaultdict[str, array[int]] = defaultdict(lambda: array("I"))
        for each in sets:
            self.number(each)

    def number(self, wanted: TagSet) -> int:
        if not wanted.tags and self.sets:
            return UNTAGGED
        number = self._numbers.setdefault(wanted, len(self.sets))
        if number == len(self.sets):
            self.sets.append(wanted)
            self.size += len(wanted.tags)
            for tag in wanted.tags:
                self._holders[tag].append(number)
        return number

    def matching(self, wanted: Sequence[str], unwanted: Sequence[str]) -> Flags:
        """Say which sets hold all of the first tags and none of the second."""
        held = np.zeros(len(self.sets), np.int32)
        for tag in wanted:
            held[self._holding(tag)] += 1
        for tag in unwanted:
            held[self._holding(tag)] = -1
        return np.asarray(held == len(wanted))

    def count_fleeting(self, numbers: Nodes) -> int:
        sets, counts = (column.tolist() for column in np.unique(numbers, return_counts=True))
        return sum(
            n for at, n in zip(sets, counts, strict=True) if at and self.sets[at].is_fleeting
        )

    def _holding(self, tag: str) -> Nodes:
        return np.array(self._holders.get(tag, ()), np.uint32)


class Tags:
    def __init__(self, names: Names) -> None:
        self._names, self._absent, self._sets = names, Names(), TagSets()
        self._by_node = self._by_absent = np.zeros(0, np.uint32)
        self._fleeting = self._used_size = 0

    def __bool__(self) -> bool:
        return len(self._sets.sets) > 1

    def capture(self) -> TagsState:
        by_node = grown(self._by_node, self._names.bound)[: self._names.bound].copy()
        by_absent = self._by_absent[: self._absent.bound].copy()
        return TagsState(list(self._sets.sets), by_node, self._absent.capture(), by_absent)

    @classmethod
    def restore(cls, names: Names, state: TagsState) -> Self:
        tags = cls(names)
        tags._absent, tags._sets = Names.restore(state.absent), TagSets(state.sets)
        tags._by_node, tags._by_absent = state.by_node.copy(), state.by_absent.copy()
        tags._fleeting = tags._sets.count_fleeting(state.by_absent)
        return tags

    def of(self, node: int) -> tuple[str, ...]:
        return self._sets.sets[self._by_node[node]].tags if node < len(self._by_node) else ()

    def lists(self, nodes: Nodes) -> pa.ListArray:
        """Return the tags of each node."""
        numbers, which = np.unique(
            grown(self._by_node, self._names.bound)[nodes], return_inverse=True
        )
        sets = [self._sets.sets[number].tags for number in numbers.tolist()]
        return pa.array(sets, pa.list_(pa.string())).take(which)

    def commonest(self) -> list[str]:
        """Return the tags that most nodes of a sample have, commonest first."""
        sample = self._by_node[: self._names.bound : self._names.bound // SAMPLED_NODES + 1]
        holders = Counter[str]()
        for number, count in Counter(sample.tolist()).most_common(COMMONEST):
            holders.update(dict.fromkeys(self._sets.sets[number].tags[:COMMONEST], count))
        return [tag for tag, _ in holders.most_common(COMMONEST)]

    def matching(self, wanted: Sequence[str], unwanted: Sequence[str]) -> Flags:
        """Say which nodes have all of the first tags and none of the second. O(nodes)."""
        bound = self._names.bound
        return self._sets.matching(wanted, unwanted).take(grown(self._by_node, bound)[:bound])

    def assign(self, ids: pa.StringArray, tags: pa.StringArray) -> None:
        """Give each id these packed tags and no others. Of an id's rows, the last holds."""
        codes, lists = _encoded(tags)
        numbers = [self._sets.number(TagSet(tuple(sorted(set(each))), False)) for each in lists]
        holders = self._holders(ids)
        _, last = np.unique(holders[::-1], return_index=True)
        self._put(holders[::-1][last], np.array(numbers, np.uint32)[codes[::-1][last]])

    def add(self, ids: pa.StringArray, tags: pa.StringArray) -> None:
        """Add packed tags, row by row. An id that has `MAX_TAGS` takes no more."""
        is_tagged = pc.not_equal(tags, "")
        holders, (codes, lists) = (
            self._holders(ids.filter(is_tagged)),
            _encoded(tags.filter(is_tagged)),
        )
        before, additions = self._get(holders), defaultdict[int, dict[int, None]](dict)
        news = self._brings_news(before, codes, lists)
        for holder, code in zip(holders[news].tolist(), codes[news].tolist(), strict=True):
            additions[holder][code] = None
        changed = np.array(list(additions), np.int64)
        changes = list(
            zip(self._get(changed).tolist(), map(tuple, additions.values()), strict=True)
        )
        unions = {
            (old, new): self._union(
                self._sets.sets[old], (tag for code in new for tag in lists[code])
            )
            for old, new in dict.fromkeys(changes)
        }
        self._put(changed, np.array([unions[change] for change in changes], np.uint32))

    def move(self, id: str, to: str, retag: Mapping[str, str]) -> None:
        """Add an id's tags to those of another, but for those to replace, and leave it none."""
        if self:
            holders = self._holders(pa.array([id, to], pa.string()))
            moving, held = (self._sets.sets[number] for number in self._get(holders).tolist())
            both = held._replace(is_fleeting=held.is_fleeting and moving.is_fleeting)
            tags = filter(None, (retag.get(tag, tag) for tag in moving.tags))
            self._put(holders, np.array([UNTAGGED, self._union(both, tags)], np.uint32))

    def erase(self, id: str) -> None:
        """Remove an id's tags, and keep no set that only it had."""
        if self:
            self._put(self._holders(pa.array([id], pa.string())), np.array([UNTAGGED], np.uint32))
            self._drop_unused_sets()

    def arrive(self, nodes: Nodes) -> None:
        """Give new nodes the tags that their ids had while they were absent."""
        if len(self._absent) and len(nodes := distinct(nodes)):
            places = self._absent.find_all(self._names.of(nodes).cast(pa.string()))
            nodes, places = nodes[places != NO_NODE], places[places != NO_NODE].astype(np.int64)
            numbers = np.append(self._by_absent[places], np.zeros(len(places), np.uint32))
            self._put(np.append(nodes, ~places), numbers)

    def leave(self, nodes: Nodes) -> None:
        """Keep the tags of distinct nodes whose numbers are about to be released."""
        nodes = nodes[nodes < len(self._by_node)]
        if len(nodes := nodes[self._by_node[nodes] != UNTAGGED]):
            places = self._absent.intern(self._names.of(nodes).cast(pa.string())).astype(np.int64)
            numbers = np.append(self._by_node[nodes], np.zeros(len(nodes), np.uint32))
            self._put(np.append(~places, nodes), numbers)

    def _holders(self, ids: pa.StringArray) -> Ints:
        """Return each id's node, or else the complement of its place among the absent."""
        holders = self._names.find_all(ids).astype(np.int64)
        missing = np.flatnonzero(holders == NO_NODE)
        holders[missing] = ~self._absent.intern(ids.take(missing)).astype(np.int64)
        return holders

    def _get(self, holders: Ints) -> Nodes:
        self._by_node = grown(self._by_node, self._names.bound)
        self._by_absent = grown(self._by_absent, self._absent.bound)
        numbers, is_node = np.empty(len(holders), np.uint32), holders >= 0
        numbers[is_node] = self._by_node[holders[is_node]]
        numbers[~is_node] = self._by_absent[~holders[~is_node]]
        return numbers

    def _put(self, holders: Ints, numbers: Nodes) -> None:
        """Set the numbers of distinct holders."""
        before, is_node, count = self._get(holders), holders >= 0, self._sets.count_fleeting
        self._by_node[holders[is_node]] = numbers[is_node]
        places, before, after = ~holders[~is_node], before[~is_node], numbers[~is_node]
        self._by_absent[places] = after
        self._absent.release(places[after == UNTAGGED].astype(np.uint32))
        self._fleeting += count(after) - count(before)
        if self._fleeting >= MAX_ABSENT_TAGGED:
            self._forget_fleeting()
        if self._sets.size > 2 * self._used_size + SPARE_TAGS + len(self._by_node) // 16:
            self._drop_unused_sets()

    def _brings_news(self, numbers: Nodes, codes: Ints, lists: list[list[str]]) -> Flags:
        """Say which rows have a tag that is not in their holder's set. Few rows of a log do."""
        pairs = pc.dictionary_encode(pa.array(numbers.astype(np.int64) << 32 | codes))
        news = [
            not set(lists[pair & 0xFFFFFFFF]).issubset(self._sets.sets[pair >> 32].tags)
            for pair in pairs.dictionary.to_pylist()
        ]
        return np.asarray(np.array(news, np.bool_)[pairs.indices.to_numpy()])

    def _union(self, old: TagSet, more: Iterable[str]) -> int:
        tags = list(dict.fromkeys((*old.tags, *more)))
        if len(tags) > MAX_TAGS:
            log.warning("an id has its limit of %d tags, and does not get %r", MAX_TAGS, tags[-1])
        return self._sets.number(TagSet(tuple(sorted(tags[:MAX_TAGS])), old.is_fleeting))

    def _forget_fleeting(self) -> None:
        is_fleeting = np.array([each.is_fleeting for each in self._sets.sets])
        places = np.flatnonzero(is_fleeting[self._by_absent[: self._absent.bound]])
        self._by_absent[places], self._fleeting = UNTAGGED, 0
        self._absent.release(places.astype(np.uint32))

    def _drop_unused_sets(self) -> None:
        used = np.zeros(len(self._sets.sets), np.bool_)
        used[UNTAGGED] = used[self._by_node] = used[self._by_absent] = True
        self._sets = TagSets(self._sets.sets[number] for number in np.flatnonzero(used).tolist())
        renumbered = np.cumsum(used, dtype=np.uint32) - np.uint32(1)
        self._by_node, self._by_absent = renumbered[self._by_node], renumbered[self._by_absent]
        self._used_size = self._sets.size


def _encoded(tags: pa.StringArray) -> tuple[Ints, list[list[str]]]:
    """Return a code for each row, and the tags that each code stands for."""
    encoded = pc.dictionary_encode(tags)
    lists = [unpacked(text) for text in encoded.dictionary.to_pylist()]
    return encoded.indices.to_numpy().astype(np.int64), lists
