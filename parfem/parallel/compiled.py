"""The one way that kernels are compiled."""

import fcntl
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _SharedCache(FunctionCache):
    """Numba's cache, made safe for ranks that compile different variants of a kernel at the same moment."""

    def save_overload(self, sig: Any, data: Any) -> None:
        # A cache that cannot be written or locked costs time only.
        with suppress(OSError):
            os.makedirs(self.cache_path, exist_ok=True)
            with open(os.path.join(self.cache_path, "kernels.lock"), "w") as lock:
                with suppress(OSError):
                    fcntl.flock(lock, fcntl.LOCK_EX)
                super().save_overload(sig, data)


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
