import io
import json
import re
import signal
import time
from contextlib import closing
from urllib.request import ProxyHandler, build_opener

import pytest
from commands import started
from rich.console import Console

from nearflow.cli import demo_view
from nearflow.cli.commands.demo import SETTINGS
from nearflow.schemas.query import Query, Search, Seed
from nearflow.services.embedded.runtime import Embedded

RESULT_ROW = re.compile(r"\s*\d+\s+(\w+/\w+)\s+(\S+)\s*")


@pytest.fixture
def demo():
    with started("demo", "--port", 0) as process:
        yield process


def next_match(demo, pattern):
    for line in demo.stdout:
        if match := re.search(pattern, line):
            return match
    pytest.fail(f"The demo ended early: {demo.stderr.read()}")


def next_ranking(demo):
    return [next_match(demo, RESULT_ROW).groups() for _ in range(10)]


def test_the_demo_serves_changing_answers_until_it_is_stopped(demo):
    example = next_match(demo, r"curl '(http://127\.0\.0\.1:.+)'")[1]
    with build_opener(ProxyHandler({})).open(example, timeout=60) as response:
        assert len(json.load(response)["results"]) == 5
    assert next_ranking(demo) != next_ranking(demo)

    demo.send_signal(signal.SIGINT)
    _, errors = demo.communicate(timeout=60)
    assert demo.returncode == 0
    assert "Traceback" not in errors


@pytest.mark.parametrize("terminal", [True, False])
def test_the_whole_wiki_goes_in_and_only_a_terminal_is_redrawn(monkeypatch, terminal):
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=terminal, force_interactive=terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(demo_view, "stdout", console)
    monkeypatch.setattr(demo_view, "FRAME_SECONDS", 0)
    monkeypatch.setattr(demo_view, "EDITS_A_FRAME", 11_000)

    with closing(Embedded(SETTINGS)) as runtime:
        demo_view.show_wiki(runtime, "http://127.0.0.1:1", lambda: True)
        stats, [busiest] = runtime.stats(), runtime.search(Search("", "item", 1)).results
        results = runtime.top(Query((Seed("item", busiest.id),))).results

    topic = busiest.id.partition("/")[0]
    assert sum(result.id.startswith(f"{topic}/") for result in results) >= 8
    assert (stats.users, stats.items) == (demo_view.USERS, demo_view.PAGES)
    assert stats.weight == demo_view.EDITS
    assert ("\x1b[2K" in screen.getvalue()) == terminal  # Erase the line.
    assert "Still serving" in screen.getvalue()


def test_partitions_wait_for_their_kernels_and_the_demo_says_so(monkeypatch):
    screen, partitions = io.StringIO(), []
    monkeypatch.setattr(demo_view, "stdout", Console(file=screen, width=200))
    monkeypatch.setattr(demo_view, "FRAME_SECONDS", 0)
    monkeypatch.setattr(demo_view, "FRAMES_A_PRINT", 1)
    monkeypatch.setattr(demo_view, "EDITS_A_FRAME", 11_000)

    def is_compiled():
        partitions.append(runtime.stats().partitions)
        return len(partitions) == 2

    with closing(Embedded(SETTINGS)) as runtime:
        demo_view.show_wiki(runtime, "http://127.0.0.1:1", is_compiled)
        while not runtime.stats().partitions:  # Nobody has to ask for the recompute.
            time.sleep(0.01)

    assert partitions == [0, 0]
    frames = screen.getvalue().split("Closest to")[1:]
    assert [demo_view.COMPILING in frame for frame in frames] == [True, True, False, False, False]
