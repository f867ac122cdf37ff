"""Every relative link, anchor and source path in the manual leads somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", "CONTRIBUTING.md", *sorted(f"docs/{p.name}" for p in ROOT.glob("docs/*.md"))]
FOLDERS = ("deploy", "loadgen", "nearflow", "operators", "schemas", "services", "tests")
MODULES = {path.name for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")}
PREFIXES = tuple(f"{folder}/" for folder in (*FOLDERS, "docs", ".ci", ".github"))


def prose(page):
    text = page.read_text(encoding="utf-8")
    return re.sub(r"^```.*?^```$", "", text, flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def broken_paths(page):
    """A path starts at the top of the repository. A bare file name may be that of any module."""
    for path in re.findall(r"`([\w./-]+)`", prose(page)):
        is_source = path.endswith(".py") or path.startswith(PREFIXES)
        pattern = path.replace("NAME", "*")  # NAME stands for a file that the reader is to add.
        if is_source and path not in MODULES and not any(ROOT.glob(pattern)):
            yield path


@pytest.mark.parametrize("page", PAGES)
def test_links_and_paths_resolve(page):
    assert [*broken_links(ROOT / page), *broken_paths(ROOT / page)] == []


def test_what_is_broken_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "## A job's life\n"
        "[a](#a-jobs-life) [b](page.md#gone) [c](gone.md) [d](https://example.org/gone)\n"
        "`operators/split.py` `operators/gone/` `graph/store.py` `store.py` `gone.py`\n"
    )
    assert list(broken_links(page)) == ["page.md#gone", "gone.md"]
    assert list(broken_paths(page)) == ["operators/gone/", "graph/store.py", "gone.py"]
