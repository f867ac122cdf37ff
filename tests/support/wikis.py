"""Small files in Wikimedia's formats, and what nearflow reads from them."""

import json

from nearflow.formats.edges import read_edges
from nearflow.schemas.reading import ReadOptions

NOON = 1709294400  # 2024-03-01T12:00:00Z


def read(folder, content, **options):
    """Return the (user, page) of each edge, and the notes as one text."""
    path, notes = folder / "input", []
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    pairs = [
        pair
        for batch in read_edges(path, ReadOptions(**options), note=notes.append)
        for pair in zip(batch.users.to_pylist(), batch.items.to_pylist(), strict=True)
    ]
    return pairs, "\n".join(notes)


def change(number, user="Ann", title="Café au lait", wiki="enwiki", **more):
    event = {
        "$schema": "/mediawiki/recentchange/1.0.0",
        "meta": {"id": f"event-{number}", "domain": "wiki.example"},
        "type": "edit",
        "namespace": 0,
        "title": title,
        "timestamp": NOON,
        "user": user,
        "bot": False,
        "revision": {"new": number},
        "wiki": wiki,
    }
    return json.dumps(event | more)


def page_change(number, kind="edit", revision=(), **more):
    editor = {"user_text": "Ann", "is_bot": False, "is_temp": False}
    event = {
        "$schema": "/mediawiki/page/change/1.2.0",
        "meta": {"id": f"page-{number}", "domain": "wiki.example"},
        "changelog_kind": "update",
        "page_change_kind": kind,
        "wiki_id": "enwiki",
        "dt": "2024-03-01T12:00:00Z",
        "page": {"page_id": 1, "page_title": "Café_au_lait", "namespace_id": 0},
        "performer": editor,
        "revision": {"rev_id": number, "rev_dt": "2024-03-01T12:00:00.0Z", "editor": editor}
        | dict(revision),
    }
    return json.dumps(event | more)


def creation(number, **more):
    event = {
        "$schema": "/mediawiki/revision/create/2.0.0",
        "meta": {"id": f"other-{number}", "domain": "wiki.example"},
        "database": "enwiki",
        "page_title": "Café_au_lait",
        "page_namespace": 0,
        "rev_id": number,
        "rev_timestamp": "2024-03-01T12:00:00Z",
        "performer": {"user_text": "Ann", "user_is_bot": False},
    }
    return json.dumps(event | more)
