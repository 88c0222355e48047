"""Explains the pause in a first fit."""

import sys
from contextlib import AbstractContextManager, nullcontext

from numba.core import event

from bayescate.core.parallel.progress import ProgressBar

NOTICE = "Compiling bayescate for this machine. This happens once: later runs start without the wait."


class _Notice(event.Listener):
    """Numba reports a compilation only if it found nothing in its cache."""

    given = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("bayescate.")
        if ours and not _Notice.given and sys.stderr is not None:
            _Notice.given = True
            ProgressBar.write(NOTICE, sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


def announcing_compilation(shown: bool) -> AbstractContextManager[object]:
    """Within this, the first kernel that a process has to compile is announced on the terminal."""
    return event.install_listener("numba:compile", _Notice()) if shown else nullcontext()
