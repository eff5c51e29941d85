"""Numba's disk cache, made safe against stale or damaged entries and failed writes.

This builds on Numba's internals. If they have changed, importing this module or building a cache
raises an error, and `kernel` then compiles without a disk cache. Any later failure counts as a
cache miss. Numba's own `cache=True` is not used as the fallback, because it can return code that
was compiled from an earlier version of the source.
"""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from typing import Any

from numba.core import caching, serialize


class _CheckedFiles:
    """Wraps Numba's cache files, to store each entry with a checksum and its source's digest.

    Numba writes the index first. After a failed or a simultaneous write, the index can therefore
    point to the code of an earlier source, or of another signature.
    """

    def __init__(self, files: Any, source_digest: Callable[[], str]) -> None:
        self._files = files
        self._source_digest = source_digest

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((self._source_digest(), key, data))
        entry = (hashlib.sha256(content).digest(), content)
        try:
            self._files.save(key, entry)
        except Exception:  # the index may be damaged, so start a new one
            self._files.flush()
            self._files.save(key, entry)

    def load(self, key: Any) -> Any:
        entry = self._files.load(key)
        if entry is None:
            return None
        checksum, content = entry
        if hashlib.sha256(content).digest() != checksum:
            return None
        source_digest, stored_key, data = pickle.loads(content)
        return data if (source_digest, stored_key) == (self._source_digest(), key) else None

    def flush(self) -> None:
        self._files.flush()


class SafeCache(caching.FunctionCache):
    """The disk cache of one kernel.

    Args:
        function: The kernel's Python function.
        source_digest: Returns a digest of everything that the compiled code depends on.

    Raises:
        RuntimeError: If no cache folder is writable, or the function has no source file.
    """

    _cache_file: Any

    def __init__(self, function: Any, source_digest: Callable[[], str]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self._cache_file, source_digest)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """Return the cached code for a signature, or None if it is missing or unreadable."""
        with contextlib.suppress(Exception):  # unpickling damaged bytes can raise anything
            return super().load_overload(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Store the compiled code for a signature. A failed write is ignored."""
        with contextlib.suppress(Exception):
            super().save_overload(*arguments, **keywords)
