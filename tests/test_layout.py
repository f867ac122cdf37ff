"""The shape of the source tree: who may import whom, what things are called, and what is packed."""

import ast
import tomllib
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LINKED = ["loadgen", "operators", "schemas", "services"]

# A part may import from itself and from the rows below it. "api" is the rest of nearflow/.
ROWS = [
    ["cli"],
    ["loadgen"],
    ["api"],
    ["services"],
    ["operators"],
    ["algorithms", "formats"],
    ["graph"],
    ["schemas"],
]
DEPTH = {part: depth for depth, row in enumerate(ROWS) for part in row}


def modules(root):
    """List the source files, relative to `root`, each at its real place."""
    found = {path.resolve() for top in ["nearflow", *LINKED] for path in (root / top).rglob("*.py")}
    return sorted(path.relative_to(root.resolve()) for path in found)


def package_of(module):
    return ".".join(["nearflow", *(name for name in module.parent.parts if name != "nearflow")])


def part_of(name):
    part = name.partition(".")[2].partition(".")[0]
    return part if part in DEPTH else "api"


def imports(source):
    """Yield (line, dotted name) for every import, with the leading dots of relative ones."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            stem = "." * node.level + (f"{node.module}." if node.module else "")
            yield from ((node.lineno, stem + alias.name) for alias in node.names)


def import_fault(module, name):
    top = name.partition(".")[0]
    if top in ("", *DEPTH):
        return f"{name} must be imported from nearflow"
    source, target = part_of(package_of(module)), part_of(name)
    if top == "nearflow" and target != source and DEPTH[target] <= DEPTH[source]:
        return f"{source} may not import {target}"
    return None


def import_faults(root):
    return [
        f"{module}:{line}: {fault}"
        for module in modules(root)
        for line, name in imports((root / module).read_bytes())
        if (fault := import_fault(module, name))
    ]


def unlisted_packages(root):
    listed = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    return {package_of(module) for module in modules(root)} - set(listed)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def test_parts_import_only_from_rows_below():
    assert import_faults(ROOT) == []


def test_no_class_name_means_two_things():
    trees = (ast.parse((ROOT / module).read_bytes()) for module in modules(ROOT))
    names = Counter(node.name for t in trees for node in t.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_every_package_goes_into_the_wheel():
    assert unlisted_packages(ROOT) == set()


@pytest.mark.parametrize(
    ("module", "source", "fault"),
    [
        ("nearflow/graph/a.py", "from nearflow.operators import split", "graph may not import"),
        ("nearflow/graph/a.py", "def f():\n from nearflow import cli", "graph may not import cli"),
        ("nearflow/formats/a.py", "import nearflow.algorithms", "formats may not import"),
        ("services/http/a.py", "from nearflow import Engine", "services may not import api"),
        ("nearflow/a.py", "from nearflow.loadgen import wiki", "api may not import loadgen"),
        ("nearflow/cli/a.py", "from . import main", ".main must be imported from nearflow"),
        ("nearflow/cli/a.py", "from schemas import wire", "schemas.wire must be imported from"),
    ],
)
def test_a_wrong_import_is_caught(tmp_path, module, source, fault):
    write(tmp_path / module, source)
    [found] = import_faults(tmp_path)
    assert found.startswith(f"{module}:{len(source.splitlines())}: {fault}")


def test_an_unlisted_package_is_caught(tmp_path):
    write(tmp_path / "pyproject.toml", '[tool.setuptools]\npackages = ["nearflow"]')
    write(tmp_path / "nearflow/engine.py", "")
    write(tmp_path / "services/http/routes.py", "")
    assert unlisted_packages(tmp_path) == {"nearflow.services.http"}
