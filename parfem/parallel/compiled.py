"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

from parfem.parallel.kernel_cache import LazyCache

Axes = tuple[int, ...]  # from `fixed`


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and keep the result on disk. Division follows IEEE rules, and sums may be reordered.

    The cache notices edits to the kernel's own file only, so a kernel calls no kernel of another file.
    """
    compiled: Any = numba.njit(error_model="numpy", fastmath={"contract", "reassoc", "arcp", "nsz"})(function)
    compiled._cache = LazyCache(function)
    return compiled


def fixed(size: int) -> Axes:
    """A tuple whose length a kernel knows when it is compiled, so that loops over `len(...)` are unrolled."""
    return (0,) * size
