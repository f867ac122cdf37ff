"""Find names by their start, or by a near miss, in one scan of the arena.

There is no index to keep current: most names are dismissed after a character or three. Letter
case is ignored as by `str.casefold`, under which one character may become up to three.
"""

from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from nearflow.graph.kernel import kernel
from nearflow.graph.names import Names, NameTable
from nearflow.schemas.arrays import Bytes, Flags, Ints, Nodes
from nearflow.schemas.limits import MAX_ID_BYTES

Letters: TypeAlias = NDArray[np.uint32]  # code points

CASED = 0x1F000  # No character from here on has a case.
WIDEST_FOLD = 3
TYPO_LETTERS = 4_000_000  # Once this many were compared in full, typos are no longer looked for.
ALPHABET = 4096  # Letters that differ by a multiple of this look alike to the first filter.


def starting_with(names: Names, prefix: str) -> Nodes:
    """Return the nodes whose names begin with `prefix`, in any letter case."""
    return _starting_with(names.table, names.bound, letters_of(prefix.casefold()), case_folds())


def resembling(names: Names, name: str) -> tuple[Nodes, Ints]:
    """Return the nodes whose names are a few typos from `name`, and how many.

    A typo adds, drops or changes a letter, or swaps two. Case is free, and so is `_` for a space.
    """
    target = letters_of(name.casefold().replace("_", " ").strip())
    typos = 0 if len(target) < 3 else 1 if len(target) < 6 else 2
    known = np.zeros(ALPHABET, np.bool_)
    known[target % ALPHABET] = True
    return _resembling(names.table, names.bound, target, known, typos, case_folds("_"))


def letters_of(text: str) -> Letters:
    return np.array([ord(letter) for letter in text], np.uint32)


@cache
def case_folds(space: str = " ") -> Letters:
    """By code point: what it folds to, padded with zeros. `space` folds to a space."""
    folded = np.array([chr(code).casefold() for code in range(CASED)], f"U{WIDEST_FOLD}")
    folded[ord(space)] = " "
    return folded.view(np.uint32).reshape(CASED, WIDEST_FOLD)


@kernel
def decode(text: Bytes, at: int) -> tuple[int, int]:
    """Return the code point at `at` in valid UTF-8, and where the next begins."""
    lead = int(np.int64(text[at]))
    if lead < 0x80:
        return lead, at + 1
    size = 2 if lead < 0xE0 else 3 if lead < 0xF0 else 4
    code = lead & (0x7F >> size)
    for place in range(at + 1, at + size):
        code = (code << 6) | (text[place] & 0x3F)
    return code, at + size


@kernel
def _starting_with(table: NameTable, bound: int, prefix: Letters, folds: Letters) -> Nodes:
    text, found, count = table.text, np.empty(bound, np.uint32), 0
    for node in range(bound):
        at, matched = table.start[node], 0
        end = at + table.size[node]
        while at < end and 0 <= matched < len(prefix):
            code, at = decode(text, at)
            for part in range(WIDEST_FOLD if code < CASED else 1):
                letter = folds[code, part] if code < CASED else code
                if (part and not letter) or not 0 <= matched < len(prefix):
                    break
                matched = matched + 1 if letter == prefix[matched] else -1
        if matched == len(prefix) and table.size[node]:
            found[count] = node
            count += 1
    return found[:count]


@kernel
def _resembling(
    table: NameTable, bound: int, target: Letters, known: Flags, typos: int, folds: Letters
) -> tuple[Nodes, Ints]:
    found, distances = np.empty(bound, np.uint32), np.empty(bound, np.int64)
    text, name = table.text, np.empty(WIDEST_FOLD * MAX_ID_BYTES, np.uint32)
    rows = np.empty((3, len(target) + 2), np.int64)
    count, budget = 0, TYPO_LETTERS
    for node in range(bound):
        allowed = typos if budget > 0 else 0
        at, length, strangers = table.start[node], 0, 0
        end = at + table.size[node]
        while at < end and strangers <= allowed and length <= len(target) + allowed:
            code, at = decode(text, at)
            for part in range(WIDEST_FOLD if code < CASED else 1):
                name[length] = folds[code, part] if code < CASED else code
                if part and not name[length]:
                    break
                strangers += not known[name[length] % ALPHABET]
                length += 1
        if length and strangers <= allowed and abs(length - len(target)) <= allowed:
            budget -= length
            distance = _distance(name[:length], target, allowed, rows)
            if distance <= allowed:
                found[count], distances[count] = node, distance
                count += 1
    return found[:count], distances[:count]


@kernel
def _distance(name: Letters, target: Letters, most: int, rows: Ints) -> int:
    """Count typos, or return more than `most`: the usual table, in a band along its diagonal."""
    for j in range(min(len(target), most + 1) + 1):
        rows[0, j] = j
    for i in range(1, len(name) + 1):
        row, above, before = i % 3, (i - 1) % 3, (i - 2) % 3
        first, last = max(1, i - most), min(len(target), i + most)
        best = rows[row, first - 1] = i if first == 1 else most + 1
        rows[row, last + 1] = most + 1
        for j in range(first, last + 1):
            changed = rows[above, j - 1] + (name[i - 1] != target[j - 1])
            cost = min(changed, rows[above, j] + 1, rows[row, j - 1] + 1)
            if i > 1 and j > 1 and name[i - 1] == target[j - 2] and name[i - 2] == target[j - 1]:
                cost = min(cost, rows[before, j - 2] + 1)
            rows[row, j], best = cost, min(best, cost)
        if best > most:
            return most + 1
    return int(rows[len(name) % 3, len(target)])
