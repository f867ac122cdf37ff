"""The scans of the arena, against Python's own strings."""

import unicodedata
from functools import cache

import numpy as np
import pyarrow as pa
import pytest

from nearflow.graph import search
from nearflow.graph.names import Names
from nearflow.graph.search import resembling, starting_with
from nearflow.graph.words import with_words

LETTERS = [*"aAbsS_ ßẞΣςİΐ語𐐀𐐨😀", "\0"]


def words(rng, count, letters, longest):
    sizes = rng.integers(1, longest, count)
    return ["".join(letters[n] for n in rng.integers(len(letters), size=size)) for size in sizes]


def table_of(held):
    """Return a table with every fifth number freed, and the names that are left."""
    names = Names()
    nodes = names.intern(pa.array(held))
    names.release(np.unique(nodes)[::5])
    return names, {name for name in held if names.find(name) is not None}


@cache
def typos(a, b):
    if not a or not b:
        return len(a + b)
    ways = [typos(a[1:], b) + 1, typos(a, b[1:]) + 1, typos(a[1:], b[1:]) + (a[0] != b[0])]
    if len(a) > 1 and a[:2] == b[:2][::-1]:
        ways.append(typos(a[2:], b[2:]) + 1)
    return min(ways)


@pytest.mark.parametrize("seed", range(3))
def test_a_prefix_matches_as_casefold_does(seed):
    rng = np.random.default_rng(seed)
    names, held = table_of(words(rng, 2000, LETTERS, 6))
    for prefix in ["", *words(rng, 80, LETTERS, 4)]:
        expected = {name for name in held if name.casefold().startswith(prefix.casefold())}
        assert set(names.of(starting_with(names, prefix)).to_pylist()) == expected


@pytest.mark.parametrize("seed", range(3))
def test_near_misses_are_those_within_a_few_typos(seed):
    rng = np.random.default_rng(seed)
    names, held = table_of(words(rng, 300, "aAbß_", 9))
    for name in words(rng, 15, "abs ", 9):
        target = name.strip()
        most = (len(target) >= 3) + (len(target) >= 6)
        counts = {other: typos(other.casefold().replace("_", " "), target) for other in held}
        nodes, found = resembling(names, name)
        expected = {other: count for other, count in counts.items() if count <= most}
        assert dict(zip(names.of(nodes).to_pylist(), found, strict=True)) == expected


def spelled(text):
    return text.casefold().replace("_", " ").strip(" ")


def has_words(name, text):
    def split(text):
        marked = (c if unicodedata.category(c)[0] in "LMN" else "|" for c in spelled(text))
        return [word for word in "".join(marked).split("|") if word]

    if not split(text):
        return spelled(name).startswith(spelled(text))
    return all(any(word.startswith(typed) for word in split(name)) for typed in split(text))


@pytest.mark.parametrize("seed", range(3))
def test_words_match_as_a_split_in_python_does_also_in_reused_numbers(seed):
    rng, letters = np.random.default_rng(seed), [*LETTERS, *"aaaa-(7𠀀"]
    names, held = table_of(words(rng, 500, letters, 16))
    for _ in range(2):
        degrees = rng.integers(1, 20, names.bound).astype(np.uint32)
        degree = {name: degrees[names.find(name)] for name in held}
        for text in ["", *words(rng, 60, letters, 5), *sorted(held)[::25]]:
            equal, others = map(set, map(names.strings, with_words(names, text, degrees, 3)))
            expected = {name for name in held if has_words(name, text)}
            bar = min(sorted(map(degree.get, expected))[-3:], default=0)
            assert equal == {name for name in held if spelled(name) == spelled(text)}
            assert {name for name in expected if degree[name] >= bar} <= equal | others <= expected
        gone, new = sorted(held)[::3], words(rng, 200, letters, 16)
        names.release(names.intern(pa.array(gone)))
        names.intern(pa.array(new))
        held = (held - set(gone)) | set(new)


def test_past_the_budget_only_case_and_underscores_are_forgiven():
    names, alike = Names(), 2 * search.TYPO_LETTERS // 1000
    names.intern(pa.array([f"{n:01000b}" for n in range(1, alike)] + ["0" * 998 + "_A"]))
    assert resembling(names, "0" * 998 + " a")[0][-1] == alike - 1
    assert 0 < resembling(names, "0" * 999 + "1")[0].max() <= alike // 2
