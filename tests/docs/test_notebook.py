"""The example notebook is valid, is stored without outputs, and finds what its text says."""

from pathlib import Path

import nbformat

NOTEBOOK = Path(__file__).parents[2] / "docs" / "tables.ipynb"


def test_the_notebook_runs():
    notebook, names = nbformat.read(NOTEBOOK, as_version=4), {}
    nbformat.validate(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            assert not cell.outputs and cell.execution_count is None
            exec(compile(cell.source, cell.id, "exec"), names)
    assert names["receipt"].accepted == 1000
    assert names["similar"]["id"].str.startswith("tea-").all()
    assert len(names["suggestions"]) == 900 and names["suggestions"]["error"].isna().all()
    assert sorted(names["by_aisle"].to_numpy().flat) == [0] * 6 + [40] * 3
    assert names["sold"].sum() == names["orders"]["quantity"].sum()
