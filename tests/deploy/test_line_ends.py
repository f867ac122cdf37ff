import subprocess

import pytest
from compose import ROOT
from tools import require


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a clone")
def test_a_clone_on_windows_has_the_bytes_of_one_on_linux(tmp_path):
    def checked_out(name, *settings):
        git = require("git"), "-C", ROOT, *settings
        subprocess.run(
            [*git, "checkout-index", "--all", f"--prefix={tmp_path / name}/"], check=True
        )
        files = (path for path in (tmp_path / name).rglob("*") if path.is_file())
        return {str(path.relative_to(tmp_path / name)): path.read_bytes() for path in files}

    linux = checked_out("linux", "-c", "core.autocrlf=false")
    windows = checked_out("windows", "-c", "core.autocrlf=true")
    assert [name for name in linux if linux[name] != windows[name]] == []
    assert b"\r" not in windows["deploy/prometheus/start.sh"]
    assert b"\r\n" in windows["tests/formats/cases/namespace-column.csv"]
