import pytest

from nearflow.loadgen.bench import motifs
from nearflow.schemas.errors import BadInput, NearflowError


@pytest.fixture
def peer_that_counts(tmp_path, monkeypatch):
    """Benchmark on one triangle, beside a stand-in for ESCAPE that reports so many triangles."""
    (tmp_path / "facebook_combined.txt").write_text("0 1\n1 2\n2 0\n")
    monkeypatch.setenv("NEARFLOW_BENCH_GRAPHS", str(tmp_path))
    monkeypatch.setenv("NEARFLOW_BENCH_ESCAPE", str(tmp_path / "peer"))

    def install(triangles):
        (tmp_path / "peer").write_text(f"#!/bin/sh\necho 3 3 1 3 3 {triangles}{' 0' * 45} >out.txt")
        (tmp_path / "peer").chmod(0o755)

    return install


def test_a_figure_needs_equal_counts(peer_that_counts):
    peer_that_counts(1)
    assert [figure.peer for figure in motifs.run()] == ["ESCAPE"]
    peer_that_counts(2)
    with pytest.raises(NearflowError, match="counts 1 of G7, ESCAPE 2"):
        list(motifs.run())


def test_a_missing_peer_is_named(peer_that_counts):
    with pytest.raises(BadInput, match="NEARFLOW_BENCH_ESCAPE"):
        list(motifs.run())
