"""Every public class and method names its parameters and has an example, and the examples run."""

import asyncio
import doctest
import inspect
import re
from contextlib import ExitStack
from pathlib import Path

import pytest

import nearflow
from nearflow import Client, Engine
from nearflow.base import Base
from nearflow.schemas.access import Access
from nearflow.schemas.public import MESSAGES, json_schema, openapi
from nearflow.services.http.server import address, listen, serve_http

CLASSES = {n: kind for n in nearflow.__all__ if inspect.isclass(kind := getattr(nearflow, n))}
METHODS = {name: getattr(Base, name) for name in dir(Engine) if not name.startswith("_")}
EDGES = [("ann", "Tea"), ("ann", "Coffee"), ("bob", "Coffee", 2)]


@pytest.mark.parametrize(
    ("name", "remote"), [(n, False) for n in CLASSES | METHODS] + [(n, True) for n in METHODS]
)
def test_the_example_runs(name, remote, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # An example names an error as it is imported, and not by its internal module.
    text = re.sub(
        r"(?<=last\):\n)", "nearflow.schemas.errors.", inspect.getdoc((CLASSES | METHODS)[name])
    )
    with ExitStack() as stack:
        graph, url = stack.enter_context(Engine()), None
        graph.add(EDGES)
        if remote or "url" in text:
            listener = stack.enter_context(listen("127.0.0.1", 0))
            access = Access(token="secret", read_token="read-only")
            stack.enter_context(serve_http(graph._runtime, listener, access))
            url = address(listener)
        if remote:
            graph = stack.enter_context(Client(url, token="secret"))
        names = CLASSES | {"graph": graph, "url": url, "Path": Path, "asyncio": asyncio}
        test = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
        failed, attempted = runner.run(test, clear_globs=False)
        test.globs.pop("graph").close()
    assert attempted and not failed


@pytest.mark.parametrize("name", sorted({"Engine", "Client", "AsyncClient", *METHODS} - {"watch"}))
def test_every_parameter_is_described(name):
    """`watch` refers to `top` for all of its own."""
    public = (CLASSES | METHODS)[name]
    words = set(re.findall(r"\w+", public.__doc__.partition(">>>")[0]))
    assert set(inspect.signature(public).parameters) - {"self"} <= words


def test_no_python_example_reaches_the_published_schemas():
    assert ">>>" not in repr([openapi(), *map(json_schema, MESSAGES)])
