"""Where compiled kernels are kept, even if the install and the home folder are read-only.

Numba takes the first of its folders that it can write to, passes over the kernels in those that it
cannot, and fails at import if there is none. Here, the read-only ones are still read, a private
temporary folder is the last resort, and without even that a kernel is compiled at each start.
"""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

# NUMBA_CACHE_DIR, __pycache__, the user's cache folder, and some that do not apply to us.
_LOCATORS = caching.CacheImpl._locator_classes


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Takes the place of the cache that `cache=True` gives a function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._readable: list[Any] = []
        self._writable: Any = caching.NullCache()
        for locator in (*_LOCATORS, _PrivateLocator):
            with suppress(RuntimeError):  # Numba's word for a folder that it cannot use.
                self._writable = _cache_class(locator)(function)
                break
            if locator is not _PrivateLocator:
                with suppress(RuntimeError):
                    self._readable.append(_cache_class(_read_only(locator))(function))

    @property
    def cache_path(self) -> Any:
        return self._writable.cache_path

    def load_overload(self, signature: object, context: object) -> Any:
        for each in (*self._readable, self._writable):
            with suppress(OSError):
                if (compiled := each.load_overload(signature, context)) is not None:
                    return compiled
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):  # A full disk only costs the next start some time.
            self._writable.save_overload(signature, compiled)


class _PrivateLocator(_LOCATORS[1]):  # type: ignore[misc, valid-type]
    def get_cache_path(self) -> str:
        return str(_private_folder() / self.get_suitable_cache_subpath(self._py_file))


def _private_folder() -> Path:
    """The name is fixed, so that children and later starts find it.

    Loading a kernel runs its code, so a folder that anybody else could have filled is refused.
    """
    folder = Path(tempfile.gettempdir()) / f"nearflow-kernels-{os.geteuid()}"
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


@cache
def _read_only(locator: type) -> type:
    def ensure_cache_path(self: Any) -> None:
        Path(self.get_cache_path()).stat()

    return type("ReadOnlyLocator", (locator,), {"ensure_cache_path": ensure_cache_path})


@cache
def _cache_class(locator: type) -> type:
    """Return Numba's own cache, bound to one kind of folder."""
    storage = type("Storage", (caching.CompileResultCacheImpl,), {"_locator_classes": [locator]})
    return type("FolderCache", (caching.FunctionCache,), {"_impl_class": storage})
