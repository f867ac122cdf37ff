"""The examples in the README and the tutorial run, and give the answers that the text shows.

A `console` block holds commands after "$ ", each with its output. An `sh` block holds commands
whose output is not shown. A `python` block is a program, and the `text` block after it is what it
prints. The server gets a free port, whose address takes the place of the default one.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from commands import environment

ROOT = Path(__file__).parents[2]
DEFAULT_PORT = "8470"
DEFAULT_URL = f"http://127.0.0.1:{DEFAULT_PORT}"
INSTALLING = ("make ", "pip install ", ". .venv/bin/activate")


def examples(text):
    """Yield (shell command, its output or None) for each example of a page, in order."""
    blocks = iter(re.findall(r"^```(\w*)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL))
    for language, body in blocks:
        if language == "sh":
            lines = body.replace("\\\n", "").splitlines()
            yield from ((line, None) for line in lines if not line.startswith(INSTALLING))
        elif language == "console":
            for example in re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]:
                yield tuple(example.split("\n", 1))
        else:
            output_language, output = next(blocks, (None, None))
            assert (language, output_language) == ("python", "text"), f"cannot run:\n{body}"
            yield shlex.join(["python", "-c", body]), output


def words(output):
    """Split an output into words and scores, leaving out its layout and any duration."""
    output = re.sub(r"─+|in [\d.]+ s\b", "", output)
    return [float(word) if re.fullmatch(r"0\.\d+", word) else word for word in output.split()]


def roughly(word):
    """The score that is shown and the one that is printed may each be 0.1% off, and are rounded."""
    return pytest.approx(word, rel=3e-3) if isinstance(word, float) else word


class Terminal:
    """Runs commands in a folder, with this environment's `nearflow` and `python` on the PATH."""

    def __init__(self, folder, servers):
        self._folder, self._servers, self.url = folder, servers, "unset://"

    def run(self, command):
        """Return what a command prints. A server is left running after its first line."""
        command = command.replace(DEFAULT_URL, self.url)
        assert DEFAULT_PORT not in command, f"write the server's address as {DEFAULT_URL}"
        if command.startswith("nearflow serve"):
            server = self._servers.enter_context(self._start(f"exec {command}", stderr=None))
            self._servers.callback(server.kill)
            line = server.stdout.readline()
            assert line.startswith("Serving on "), line
            self.url = line.split()[-1]
            return line
        with self._start(command, stderr=subprocess.STDOUT) as process:
            output = process.stdout.read()
        assert process.returncode == 0, f"{command}\n{output}"
        return output

    def _start(self, command, stderr):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        return subprocess.Popen(
            command,
            shell=True,
            cwd=self._folder,
            env=environment(PATH=path, COLUMNS="200", NEARFLOW_PORT="0", NEARFLOW_URL=self.url),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=stderr,
            encoding="utf-8",
        )


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_examples_give_the_answers_shown(page, tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    found = list(examples((ROOT / page).read_text(encoding="utf-8")))
    assert {"nearflow", "python"} <= {command.split()[0] for command, _ in found}
    with ExitStack() as servers:
        terminal = Terminal(tmp_path, servers)
        for command, shown in found:
            output = terminal.run(command)
            if shown is not None:
                expected = words(shown.replace(DEFAULT_URL, terminal.url))
                assert words(output) == [roughly(word) for word in expected], command
