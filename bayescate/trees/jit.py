"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import cast

import numba
import numpy as np

from bayescate.trees.linking import APART, EntryCompiler

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_REVISION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]
# No "nnan" or "ninf": log-probabilities may be infinite.
_OPTIONS: dict[str, object] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
    # Kernels never allocate, so they can skip reference counts, which cost more than a small tree's arithmetic.
    # Numba does not document this option. tests/test_insides.py fails if it stops working.
    "_nrt": False,
}
_compile = cast(Callable[..., Callable[[object], object]], numba.njit)
# Numba compiles a kernel anew for each integer constant that it is passed. This hides the constant.
any_int = cast(Callable[[int], int], np.int64)


def kernel[F: Callable[..., object]](function: F) -> F:
    """Compile a function that only other kernels call. It is cached as a part of them."""
    options = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(F, _compile(**options)(function))


def row_loop[F: Callable[..., object]](function: F) -> F:
    """A kernel that loops over rows. It is not inlined, so it is vectorised once and has the registers to itself."""
    function.__qualname__ += APART
    return kernel(function)


def entry[F: Callable[..., object]](function: F) -> F:
    """Compile a function that Python calls, and cache it on disk where a folder is writable."""
    # Numba notices edits to a function's own file only, not to the kernels that it calls.
    function.__qualname__ += f"_{_REVISION}"
    try:
        return cast(F, _compile(cache=True, pipeline_class=EntryCompiler, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, _compile(pipeline_class=EntryCompiler, **_OPTIONS)(function))
