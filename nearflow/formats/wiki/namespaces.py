"""MediaWiki's canonical namespaces, which every wiki accepts beside its own names for them."""

_SUBJECTS = {
    2: "User",
    4: "Project",
    6: "File",
    8: "MediaWiki",
    10: "Template",
    12: "Help",
    14: "Category",
    828: "Module",
}
PREFIXES = {1: "Talk"} | _SUBJECTS | {key + 1: f"{name} talk" for key, name in _SUBJECTS.items()}
NUMBERS = {prefix: number for number, prefix in PREFIXES.items()} | {"Image": 6, "Image talk": 7}


def prefixed(title: str, namespace: int) -> str:
    """Namespaces that each wiki defines for itself go by number, as in `ns100:Physics`."""
    return f"{PREFIXES.get(namespace) or f'ns{namespace}'}:{title}" if namespace else title
