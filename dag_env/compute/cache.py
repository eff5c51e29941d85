"""Numba's disk cache, made safe against damaged entries and failed writes."""

import contextlib
import hashlib
import pickle
from typing import Any

from numba.core import caching, serialize


class _CheckedFiles(caching.IndexDataCacheFile):
    """Stores each entry with a checksum, and with what it was compiled from.

    Numba writes the index first. After a failed or a simultaneous write, the index can therefore
    point to the code of an earlier source, or of another signature.
    """

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):  # unpickling damaged bytes can raise anything
            checksum, content = super().load(key)
            if hashlib.sha256(content).digest() == checksum:
                stamp, own_key, data = pickle.loads(content)
                return data if (stamp, own_key) == (self._source_stamp, key) else None
        return None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}


class SafeCache(caching.FunctionCache):
    """The cache of one kernel. Building it raises `RuntimeError` where no folder is writable."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
