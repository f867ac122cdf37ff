"""An install that cannot be written to, as on a read-only root or under another user."""

import os
import subprocess
import sys

import pytest
from tools import require

MODULE = """
from nearflow.graph.kernel import kernel

@kernel
def double(x):
    return 2 * x
"""
PROGRAM = """
from doubling import double
assert double(21) == 42
print("loaded" if double.stats.cache_hits else "compiled")
"""


class Install:
    """A module with one kernel, a home folder that is read-only, and a temporary folder."""

    def __init__(self, folder):
        self.code, self.home, self.tmp = (folder / name for name in ("code", "home", "tmp"))
        for each in (self.code, self.home, self.tmp):
            each.mkdir()
        (self.code / "doubling.py").write_text(MODULE)
        self.private = self.tmp / f"nearflow-kernels-{os.geteuid()}"
        lock(self.home)

    def run(self, **variables):
        # Permissions bind root too, once it has lost the capability to override them.
        bound = [] if os.geteuid() else [require("setpriv"), "--bounding-set=-dac_override"]
        folders = {"HOME": self.home, "XDG_CACHE_HOME": self.home, "TMPDIR": self.tmp}
        done = subprocess.run(
            [*bound, sys.executable, "-c", PROGRAM],
            cwd=self.code,
            env={**os.environ, "NUMBA_CACHE_DIR": "", **folders, **variables},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()


def lock(folder):
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o555)


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_a_read_only_install_keeps_its_kernels_in_a_private_folder(install):
    lock(install.code)
    assert [install.run(), install.run()] == ["compiled", "loaded"]
    assert list(install.private.rglob("*.nbc")) and not list(install.code.rglob("*.nbc"))
    assert install.private.stat().st_mode & 0o777 == 0o700

    install.private.chmod(0o777)  # Anybody could now have put code there.
    assert install.run() == "compiled"


@pytest.mark.parametrize("named", [False, True], ids=["__pycache__", "NUMBA_CACHE_DIR"])
def test_kernels_that_were_compiled_before_it_became_read_only_are_used(install, named):
    variables = {"NUMBA_CACHE_DIR": install.code / "kernels"} if named else {}
    assert install.run(**variables) == "compiled"
    lock(install.code)
    assert install.run(**variables) == "loaded"
    assert not list(install.tmp.rglob("*.nbc"))
