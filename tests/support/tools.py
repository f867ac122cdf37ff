"""Programs that some tests need."""

import os
import shutil
from pathlib import Path

import pytest

SAMPLES = Path(__file__).parents[3] / "shared" / "data"
"""Real files that other people made, which are not ours to ship. Their tests skip without them."""


def require(tool):
    """Return the path of a program. Without it the test is skipped, or fails under CI=true."""
    path = shutil.which(tool)
    if path is None:
        give_up = pytest.fail if os.environ.get("CI", "").lower() in {"true", "1"} else pytest.skip
        give_up(f"this test needs `{tool}`, which is not on the PATH")
    return path


def require_broker():
    """What it takes to start a broker of one's own."""
    require("java")
    require("mvn")
