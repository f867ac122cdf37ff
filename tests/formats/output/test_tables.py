import csv
import io

import pyarrow as pa

from nearflow.formats.output import tables


def written(table):
    tables.write_table(table, out := io.BytesIO())
    return list(csv.reader(io.StringIO(out.getvalue().decode(), newline="")))


def test_text_and_numbers_survive_across_batches(monkeypatch):
    monkeypatch.setattr(tables, "ROWS_AT_ONCE", 2)
    ids = ["-5", "+1.5e3", 'a,"b"', "two\nlines", "Чай"]
    rows = written(pa.table({"id": ids, "n": [-1, 2, None, 4, 5]}))
    assert rows == [["id", "n"], *map(list, zip(ids, ["-1", "2", "", "4", "5"], strict=True))]


def test_formulas_are_disarmed():
    formulas = ["=1+1", "-2+3", "@SUM(A1)", "+x", "\tx", " =A1"]
    rows = written(pa.table({"id": pa.array(formulas).dictionary_encode()}))
    assert rows[1:] == [[f"'{formula}"] for formula in formulas]
