"""`nearflow bench` on a user's own file. No test judges a time."""

import json

import pytest
from click.testing import CliRunner

from nearflow.cli.commands.bench import bench
from nearflow.loadgen.bench import queries


def test_it_measures_a_file_and_states_the_terms_of_each_comparison(tmp_path, monkeypatch):
    monkeypatch.setattr(queries, "SEEDS", 6)
    monkeypatch.setattr(queries, "TURN_SECONDS", 0.05)
    rows = [f"{n % 3 - 0.5},p{n % 8},u{n % 17}\n" for n in range(99)]
    (path := tmp_path / "log.csv").write_text("stars,what,who\n" + "".join(rows))
    flags = "--user-column=who", "--item-column=what", "--weight-column=stars", "--json"
    done = CliRunner().invoke(bench, ["queries", "cores", "--file", str(path), *flags])
    assert done.exit_code == 0, done.exception
    figures = {figure["what"]: figure for figure in json.loads(done.stdout)["figures"]}
    assert figures["fast, share of the true top 10"]["value"] == 1
    assert figures["exact, 32 callers"]["value"] > 0
    compared = [figure for figure in figures.values() if "peer" in figure]
    assert {figure["peer"] for figure in compared} == {"SciPy's cg", "without them"}
    assert all("thread" in figure[side] for figure in compared for side in ("terms", "peer_terms"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["scan", "--file", "x.csv"], "scan takes no --file"), (["--quote", "|"], "needs --file")],
)
def test_flags_that_would_have_no_effect_are_refused(arguments, message):
    done = CliRunner().invoke(bench, arguments)
    assert done.exit_code == 2 and message in done.stderr
