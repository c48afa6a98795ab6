"""The one way that kernels are compiled."""

import fcntl
import os
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import numba
from numba.core.caching import FunctionCache


class _SharedCache(FunctionCache):
    """Numba's cache, with a lock: one rank compiles a kernel, and the others wait for it and load the result."""

    _lock: IO[str] | None = None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = super().load_overload(sig, target_context)
        if compiled is None and self._lock is None:
            # A cache that cannot be written or locked costs time only.
            with suppress(OSError):
                os.makedirs(self.cache_path, exist_ok=True)
                self._lock = open(os.path.join(self.cache_path, f"{self._impl.filename_base}.lock"), "w")  # noqa: SIM115
                fcntl.flock(self._lock, fcntl.LOCK_EX)
            compiled = super().load_overload(sig, target_context)
            if compiled is not None:
                self._unlock()
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
        self._unlock()

    def _unlock(self) -> None:
        if self._lock is not None:
            self._lock.close()
        self._lock = None


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and keep the result on disk. Division follows IEEE rules, and sums may be reordered.

    The cache notices edits to the kernel's own file only, so a kernel calls no kernel of another file.
    """
    compiled: Any = numba.njit(error_model="numpy", fastmath={"contract", "reassoc", "arcp", "nsz"})(function)
    with suppress(RuntimeError):  # no folder can be written
        compiled._cache = _SharedCache(function)
    return compiled


def fixed(size: int) -> tuple[int, ...]:
    """A tuple whose length a kernel knows when it is compiled, so that loops over `len(...)` are unrolled."""
    return (0,) * size
