"""`nearflow serve` processes that are killed and started again, and what their logs tell."""

import os
import re
import subprocess
import sys
import time
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlsplit

COMMAND = [sys.executable, "-c", "from nearflow.cli.main import main; main()"]
PATIENCE_SECONDS = 180

# The log lines with which each kind of work begins and ends.
WORK = {
    "snapshot": ("snapshot began", r"snapshot (ended|failed)"),
    "recompute": ("recompute began", r"epoch \d+: |recompute failed"),
}


class Fault(Exception):
    """The run cannot go on."""


def wait_for(condition, what, pause=0.02):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise Fault(f"waited {PATIENCE_SECONDS} s for {what}")
        time.sleep(pause)
    return result


def await_next(work, victims):
    """Return the first of the victims to begin a snapshot or a recompute, as soon as it does."""
    before = {victim: victim.times_begun(work) for victim in victims}
    return wait_for(
        lambda: next((each for each in victims if each.times_begun(work) > before[each]), None),
        f"{' or '.join(victim.name for victim in victims)} to begin a {work}",
        pause=0.0005,
    )


class Victim:
    """Each of its lives has a log of its own in `folder`."""

    def __init__(self, name, folder, *arguments):
        self.name = name
        self._folder = folder
        self._command = [*COMMAND, "serve", "--port", "0", *map(str, arguments)]
        self._lives = 0
        self._process = self._log = None

    def start(self):
        self._lives += 1
        log = self._folder / f"{self.name}-{self._lives:03}.log"
        environment = {name: value for name, value in os.environ.items() if "NEARFLOW_" not in name}
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=environment,
            )
        self._log = log

    @property
    def url(self):
        """None unless it is serving: the port of an earlier life may be anyone's by now."""
        found = re.search(r"Serving on (\S+)\n", self._text())
        return found[1] if found and self._process.poll() is None else None

    def require_alive(self):
        if (code := self._process.poll()) is not None:
            raise Fault(f"{self.name} exited by itself with code {code}; see {self._log}")

    def await_serving(self):
        wait_for(lambda: self.require_alive() or self.url, f"{self.name} to serve")

    def await_refusal(self, reason):
        wait_for(lambda: self.url or self._process.poll() is not None, f"{self.name} to give up")
        if not self._process.poll() or reason not in self._text():
            raise Fault(f"{self.name} did not refuse with {reason!r}; see {self._log}")

    def ask(self, path):
        """Return the status and the text of the answer. With no answer the status is None."""
        if not (url := self.url):
            return None, ""
        try:
            with closing(HTTPConnection(urlsplit(url).netloc, timeout=10)) as connection:
                connection.request("GET", path)
                response = connection.getresponse()
                return response.status, response.read().decode()
        except (OSError, HTTPException):
            return None, ""

    def times_begun(self, work):
        self.require_alive()
        return self._text().count(WORK[work][0])

    def is_live(self):
        """Whether a Split holds itself to be the one at work."""
        text = self._text()
        return text.rfind("Split is live") > text.rfind("this one stands by")

    def signal(self, number):
        self._process.send_signal(number)

    def kill(self):
        """Send SIGKILL, and return the kinds of work that had begun and not ended."""
        self.require_alive()
        log = self._log
        self.close()
        text = log.read_text(errors="replace")
        cut_short = [
            work
            for work, (began, ended) in WORK.items()
            if began in text and not re.search(ended, text.rpartition(began)[2])
        ]
        return cut_short if "Serving on" in text else [*cut_short, "startup"]

    def stop(self):
        """Send SIGTERM, which must end it cleanly."""
        self._process.terminate()
        wait_for(lambda: self._process.poll() is not None, f"{self.name} to exit on SIGTERM")
        if code := self._process.returncode:
            raise Fault(f"{self.name} exited on SIGTERM with code {code}; see {self._log}")

    def close(self):
        self._log = None
        if self._process:
            self._process.kill()
            self._process.wait()

    def _text(self):
        log = self._log
        return log.read_text(errors="replace") if log else ""
