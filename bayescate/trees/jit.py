"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_REVISION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]
# No "nnan" or "ninf": log-probabilities may be infinite.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
    # Kernels never allocate, so they can skip reference counts, which cost more than a small tree's arithmetic.
    "_nrt": False,
}
# Numba compiles a kernel anew for each integer constant that it is passed. This hides the constant.
any_int = cast(Callable[[int], int], np.int64)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that only other kernels call. It is cached as a part of them."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(F, numba.njit(**options)(function))


def entry[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that Python calls, and cache it on disk where a folder is writable."""
    # Numba notices edits to a function's own file only, not to the kernels that it calls.
    function.__qualname__ += f"_{_REVISION}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS)(function))
