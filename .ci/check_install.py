"""Check that the installed nearflow has each file of the checkout, unchanged and only once."""

import argparse
import shutil
import tarfile
from importlib import import_module, metadata, resources
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
LINKED = "loadgen", "operators", "schemas", "services"
PACKAGES = {"nearflow": "nearflow", **{top: f"nearflow.{top}" for top in LINKED}}


def sources() -> list[Path]:
    """Return the files to be shipped, relative to the checkout and each at its real place."""
    patterns = [f"{top}/**/*.py" for top in PACKAGES] + ["nearflow/py.typed", "services/http/web/*"]
    found = {path.resolve() for pattern in patterns for path in CHECKOUT.glob(pattern)}
    return sorted(path.relative_to(CHECKOUT) for path in found)


def installed(source: Path) -> Path:
    """Return where Python's import system finds a source file."""
    return Path(str(resources.files(PACKAGES[source.parts[0]])), *source.parts[1:])


def require_same(found: list[Path], expected: list[Path]) -> None:
    assert len(found) == len(set(found)), "a file is listed twice"
    missing, extra = set(expected) - set(found), set(found) - set(expected)
    assert not missing and not extra, f"missing: {sorted(missing)}, extra: {sorted(extra)}"


def check_files(editable: bool) -> None:
    for source in sources():
        assert installed(source).read_bytes() == (CHECKOUT / source).read_bytes(), source
    if not editable:
        recorded = [Path(file.locate()) for file in metadata.files("nearflow") if is_source(file)]
        require_same(recorded, [installed(source) for source in sources()])
    import_module("nearflow.cli.main")
    import_module("nearflow.engine")
    assert import_module("nearflow").__version__ == metadata.version("nearflow")


def is_source(file: metadata.PackagePath) -> bool:
    """Tell the package's own files from the command, the metadata and the bytecode."""
    return file.suffix != ".pyc" and not file.parts[0].endswith(("..", ".dist-info"))


def check_sdist(archive: str) -> None:
    with tarfile.open(archive) as members:
        paths = [Path(*Path(member.name).parts[1:]) for member in members if not member.isdir()]
    require_same([path for path in paths if path.parts[0] in PACKAGES], sources())


def copy_kernels() -> None:
    """Reuse the checkout's compiled kernels, which is sound once the sources are known to match.

    Numba may tell a changed source file by its time, so the times are copied too.
    """
    for source in sources():
        shutil.copystat(CHECKOUT / source, installed(source))
        cache = installed(source).with_name("__pycache__")
        for kernel in (CHECKOUT / source).with_name(cache.name).glob(f"{source.stem}.*.nb[ci]"):
            cache.mkdir(exist_ok=True)
            shutil.copy(kernel, cache)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--editable", action="store_true")
    parser.add_argument("--sdist")
    parser.add_argument("--copy-kernels", action="store_true")
    options = parser.parse_args()
    check_files(options.editable)
    if options.sdist:
        check_sdist(options.sdist)
    if options.copy_kernels:
        copy_kernels()
