"""Arrow's parser is used only where it agrees with the row-by-row definition."""

import random

import pytest

from nearflow.formats.files.text import LineBlock
from nearflow.formats.tables.delimited import split_any, split_regular
from nearflow.formats.tables.dialect import Dialect
from nearflow.formats.tables.layout import TableLayout

PIECES = [*"aaaabbé", " ", " ", "\t", '"', '""', ",", "\n", "\0", "\ufeff", "\xa0", "\\"]


def random_field(rng):
    text = "".join(rng.choices(PIECES, k=rng.randint(0, 3)))
    return f'"{text}"' if rng.random() < 0.3 else text


def contents(cells):
    return list(cells.lines), cells.users.to_pylist(), cells.items.to_pylist(), list(cells.faults)


@pytest.mark.parametrize("delimiter", ",\t ")
@pytest.mark.parametrize("quote", [None, '"', "none"])
@pytest.mark.parametrize("is_ragged", [False, True])
def test_both_ways_of_splitting_agree(delimiter, quote, is_ragged):
    rng = random.Random(0)
    columns = {"user": 0, "item": 2}
    layout = TableLayout(Dialect(delimiter, quote), 1, [], 3, columns, is_ragged=is_ragged)
    compared = 0
    for _ in range(750):
        widths = rng.choices([3, 3, 3, 3, 0, 4], k=rng.randint(1, 2))
        rows = [[random_field(rng) for _ in range(width)] for width in widths]
        block = LineBlock(7, "".join(delimiter.join(row) + "\n" for row in rows).encode())
        defined, _ = split_any(block, layout, is_last=True)
        if regular := split_regular(block, layout):
            compared += 1
            assert contents(regular) == contents(defined), block
    assert compared > 20
