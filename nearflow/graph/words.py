"""Find names by the starts of their words.

A word is a run of letters, digits and marks, in any letter case. Reading every name would take
too long, so each has a 64-bit signature, made when a search first needs it. One byte is a hash of
the whole name, and the rest a Bloom filter of the starts of its words. A search reads a name only
if its signature fits, and its degree could still put it among the best.
"""

import heapq
import unicodedata
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearflow.graph.kernel import inlined, kernel
from nearflow.graph.names import UNSIGNED, Names, NameTable, Signatures
from nearflow.graph.search import CASED, WIDEST_FOLD, Letters, case_folds, decode, letters_of
from nearflow.schemas.arrays import Flags, Nodes
from nearflow.schemas.limits import MAX_ID_BYTES

STARTS = sum(1 << length for length in (1, 2, 3, 4, 6, 8, 11))  # The lengths that the filter holds.
FILTER_BITS = 54
FILTER = np.uint64(2**FILTER_BITS - 1)
OPENS_WITH_SYMBOL = np.uint64(1 << FILTER_BITS)
SIGNED = np.uint64(2 << FILTER_BITS)
IDEOGRAPHS = 0x20000  # Between CASED and here there are only symbols.
SPACE = ord(" ")


class Alphabet(NamedTuple):
    folds: Letters
    in_words: Flags


class WordMatches(NamedTuple):
    equal: Nodes
    """Those that differ from the text only in case, in `_` for a space, or in outer spaces."""
    others: Nodes
    """The k of highest degree and all that tie with them, among others."""


def with_words(names: Names, text: str, degrees: NDArray[np.uint32], k: int) -> WordMatches:
    """Return the nodes in whose names each word of `text` begins a word.

    A text without words, such as `+`, has to begin the name.
    """
    typed = letters_of(text.casefold().replace("_", " ").strip(" "))
    table, signatures = names.table, names.signatures()
    return _with_words(table, signatures, degrees, typed, k, _alphabet())


@cache
def _alphabet() -> Alphabet:
    kinds = [unicodedata.category(chr(code))[0] in "LMN" for code in range(CASED)]
    return Alphabet(case_folds("_"), np.array(kinds))


@kernel
def _with_words(
    table: NameTable,
    signatures: Signatures,
    degrees: NDArray[np.uint32],
    typed: Letters,
    k: int,
    alphabet: Alphabet,
) -> WordMatches:
    room, in_words = np.empty(WIDEST_FOLD * MAX_ID_BYTES, np.uint32), alphabet.in_words
    wanted = _signature(typed, 0, len(typed), in_words)
    whole = wanted >> np.uint64(56)
    starts = SIGNED | wanted & (FILTER if wanted & FILTER else OPENS_WITH_SYMBOL)
    found, is_equal = np.empty(len(signatures), np.uint32), np.empty(len(signatures), np.bool_)
    best, count = [0] * k, 0
    for node in range(len(signatures)):
        if signatures[node] == UNSIGNED and table.size[node]:
            first, end = _spell(table, node, alphabet.folds, room)
            signatures[node] = _signature(room, first, end, in_words)
        if signatures[node] & starts != starts:
            continue
        if degrees[node] < best[0] and signatures[node] >> np.uint64(56) != whole:
            continue
        first, end = _spell(table, node, alphabet.folds, room)
        if _has_words(room, first, end, typed, in_words):
            found[count] = node
            is_equal[count] = np.array_equal(room[first:end], typed)
            count += 1
            heapq.heappushpop(best, np.int64(degrees[node]))  # type: ignore[misc]
    return WordMatches(found[:count][is_equal[:count]], found[:count][~is_equal[:count]])


@inlined
def _spell(table: NameTable, node: int, folds: Letters, room: Letters) -> tuple[int, int]:
    """Write a folded name into `room`, and return its span without outer spaces."""
    at, first, end = table.start[node], 0, 0
    stop = at + table.size[node]
    while at < stop:
        code, at = decode(table.text, at)
        room[end], end = folds[code, 0] if code < CASED else code, end + 1
        for part in range(1, WIDEST_FOLD if 0x80 <= code < CASED else 1):
            room[end] = folds[code, part]
            end += room[end] != 0
    while first < end and room[first] == SPACE:
        first += 1
    while first < end and room[end - 1] == SPACE:
        end -= 1
    return first, end


@inlined
def _is_in_word(letter: int, in_words: Flags) -> bool:
    return bool(in_words[letter] if letter < CASED else letter >= IDEOGRAPHS)


@inlined
def _signature(name: Letters, first: int, end: int, in_words: Flags) -> np.uint64:
    bits, length = SIGNED, 0
    if first < end and not _is_in_word(name[first], in_words):
        bits |= OPENS_WITH_SYMBOL
    whole = start = np.uint64(0)
    for at in range(first, end):
        whole = _hashed(whole, name[at])
        if not _is_in_word(name[at], in_words):
            start, length = np.uint64(0), 0
            continue
        start, length = _hashed(start, name[at]), min(length + 1, 63)
        bit = ((start >> np.uint64(32)) * np.uint64(FILTER_BITS)) >> np.uint64(32)
        bits |= np.uint64((STARTS >> length) & 1) << bit
    return bits | (whole >> np.uint64(56) << np.uint64(56))


@inlined
def _hashed(state: np.uint64, letter: int) -> np.uint64:
    return (state ^ (state >> np.uint64(29)) ^ np.uint64(letter)) * np.uint64(0x9E3779B97F4A7C15)


@inlined
def _has_words(name: Letters, first: int, end: int, typed: Letters, in_words: Flags) -> bool:
    start, words = 0, 0
    for stop in range(len(typed) + 1):
        if stop < len(typed) and _is_in_word(typed[stop], in_words):
            continue
        if start < stop:
            at, words = first, words + 1
            while at < end and not (
                _begins(name, at, end, typed, start, stop)
                and (at == first or not _is_in_word(name[at - 1], in_words))
            ):
                at += 1
            if at == end:
                return False
        start = stop + 1
    return words > 0 or _begins(name, first, end, typed, 0, len(typed))


@inlined
def _begins(name: Letters, at: int, end: int, typed: Letters, start: int, stop: int) -> bool:
    """Whether `name[at:end]` begins with `typed[start:stop]`."""
    while start < stop and at < end and name[at] == typed[start]:
        start, at = start + 1, at + 1
    return start == stop
