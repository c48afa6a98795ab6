"""Numba's cache of compiled kernels, made fit for many ranks and jobs at once. Any fault in it costs time only."""

import fcntl
import io
import os
import pickle
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import IO, Any

from llvmlite import binding as llvm
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys


class SharedCache(FunctionCache):
    """One rank compiles a kernel, and the others wait for its lock and load the result."""

    _lock: IO[str] | None = None

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba's own reader cannot use these files, so they have other names.
        name, stamp = f"{self._impl.filename_base}.checked", self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, name, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = self._machine_code(sig, target_context) or super().load_overload(sig, target_context)
        if compiled is None and self._lock is None:
            with suppress(OSError):
                os.makedirs(self.cache_path, exist_ok=True)
                self._lock = open(os.path.join(self.cache_path, f"{self._impl.filename_base}.lock"), "w")  # noqa: SIM115
                fcntl.flock(self._lock, fcntl.LOCK_EX)
            compiled = super().load_overload(sig, target_context)
            if compiled is not None:
                self._unlock()
        return compiled

    def _machine_code(self, sig: Any, context: Any) -> Any:
        """The kernel without what only compiling needs: Numba's registries, and its own bitcode until another calls it.

        Those are most of the time that loading takes. Should Numba's insides change, its own way takes over.
        """
        with suppress(Exception):
            (name, kind, (code, bitcode)), described, *rest = self._cache_file.load(
                self._index_key(sig, context.codegen())
            )
            rtsys.initialize(context)
            context.codegen()._engine._defined_symbols.add(described.llvm_cpython_wrapper_name)
            compiled = self._impl.rebuild(context, ((name, kind, (code, _no_bitcode())), described, *rest))
            compiled.library._get_module_for_linking = cache(partial(llvm.parse_bitcode, bitcode))
            return compiled
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
        self._unlock()

    def _unlock(self) -> None:
        if self._lock is not None:
            self._lock.close()
        self._lock = None


class LazyCache(NullCache):
    """A run uses few of the kernels that it imports, and finding the folder of each takes time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _cache(self) -> Any:
        with suppress(RuntimeError):  # no folder can be written
            return SharedCache(self._function)
        return NullCache()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._cache.load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._cache.save_overload(sig, data)


@cache
def _no_bitcode() -> bytes:
    return llvm.parse_assembly("").as_bitcode()


class _Unpickler(pickle.Unpickler):
    """Numba would import its own modules that a kernel was built from, for globals that machine code never reads."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name != "_rebuild_env":
            return found
        return lambda origin, *rest: found("numba" if origin.startswith("numba.") else origin, *rest)


class _CheckedFiles(IndexDataCacheFile):
    """Machine code that carries a checksum and says what it was compiled from. If either is wrong, it is absent.

    An index names the file of each signature. Writers without a lock may choose one name for two signatures, and one
    that is killed may leave a new index beside old code.
    """

    def save(self, key: Any, data: Any) -> None:
        payload = self._dump((self._origin(key), data))
        super().save(key, (zlib.crc32(payload), payload))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            checksum, payload = super().load(key)
            if zlib.crc32(payload) == checksum:
                origin, data = _Unpickler(io.BytesIO(payload)).load()
                return data if origin == self._origin(key) else None
        return None

    def _origin(self, key: Any) -> tuple[Any, ...]:
        return self._version, self._source_stamp, key

    def _load_index(self) -> dict[Any, str]:
        names = re.escape(self._index_name.removesuffix("nbi")) + r"\d+\.nbc"
        with suppress(Exception):
            return {key: name for key, name in super()._load_index().items() if re.fullmatch(names, name)}
        return {}
