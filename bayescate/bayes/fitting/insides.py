"""All that leans on the insides of PyMC and pymc-bart, or on global state. tests/test_insides.py checks each part."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import NoReturn

# PyMC's model stack and PyTensor's flags and caches are not thread-safe. Chains in threads hold this except while
# their kernels run.
PYMC_LOCK = threading.Lock()


class _Interrupted(BaseException):
    """Ctrl-C, under a name that `pm.sample` does not catch."""


@contextmanager
def passing_on_ctrl_c() -> Iterator[None]:
    """`pm.sample` swallows Ctrl-C: it returns the draws so far, or complains that there are none."""

    def interrupt(*_: object) -> NoReturn:
        raise _Interrupted

    # Only the main thread gets signals, and a handler of the user's own is left alone.
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        if ours:
            signal.signal(signal.SIGINT, interrupt)
        yield
    except _Interrupted:
        raise KeyboardInterrupt from None
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def keeping_log_level() -> Iterator[None]:
    """Quiet calls of `pm.sample` that overlap in threads would restore each other's level."""
    logger = logging.getLogger("pymc")
    level = logger.level
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def without_manager_processes() -> Iterator[None]:
    """Each `pmb.BART` starts a process to carry its trees, which a worker may not do and a single chain never needs."""
    from pymc_bart import bart

    manager, bart.Manager = bart.Manager, lambda: SimpleNamespace(list=list)
    try:
        yield
    finally:
        bart.Manager = manager


def seeded_particle_step() -> type:
    """pymc-bart's step ignores PyMC's generator, so that without this every chain would use the same random numbers."""
    import numpy as np
    from bartrs import PGBART
    from bartrs.bartrs import PyBartSettings, PySampler

    class SeededPGBART(PGBART):
        def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
            settings = PyBartSettings(**self._settings_params, seed=int(rng.integers(2**63)))
            pointer = self.compiled_pymc_model.get_function_pointer()
            self.pg_bart = PySampler.init(x=np.asfortranarray(self.X), y=self.bart.Y, model=pointer, settings=settings)
            super().setup_chain(rng, tune, draws)

    return SeededPGBART
