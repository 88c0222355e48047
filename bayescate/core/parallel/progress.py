"""Shows what is running: as a bar in a terminal or a notebook, and as a few plain lines in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from bayescate.data.aliases import Setting

type Labeller = Callable[[str], str | None]  # from a task to its label, which is None for silence

SECONDS_BETWEEN_LINES = 60
SECONDS_BETWEEN_REDRAWS = 0.3


def can_redraw() -> bool:
    stream = sys.stderr
    return type(stream).__module__.startswith(("ipykernel", "marimo")) or (stream is not None and stream.isatty())


class ProgressBar(tqdm):
    """Without tqdm's monitor thread and process lock, which would outlive a fit."""

    monitor_interval = 0

    def __init__(self, iterable: Iterable[object] | None = None, label: str | None = None, **options: Setting) -> None:
        self.plain, self.last_line = not can_redraw(), -float("inf")
        silent = not label or sys.stderr is None
        super().__init__(iterable, label, leave=False, disable=silent, mininterval=SECONDS_BETWEEN_REDRAWS, **options)

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if not self.plain:
            return super().display(msg, pos)
        # An empty message asks for the bar to be wiped.
        if msg != "" and time.monotonic() - self.last_line >= SECONDS_BETWEEN_LINES:
            self.last_line = time.monotonic()
            done = f"{self.n / self.total:.0%}" if self.total else f"{self.n:,}{self.unit}"
            print(f"{self.desc} ({done})" if self.n else self.desc, file=sys.stderr, flush=True)
        return False

    def clear(self, nolock: bool = False) -> None:
        if not self.plain:
            super().clear(nolock)


ProgressBar.set_lock(threading.RLock())


@contextmanager
def stage(label: str | None) -> Iterator[None]:
    """Shows a running clock during work whose steps cannot be counted."""
    finished = threading.Event()

    def redraw() -> None:
        while not finished.wait(SECONDS_BETWEEN_REDRAWS):
            bar.refresh()

    with ProgressBar(label=label, bar_format="{desc} [{elapsed}]") as bar:
        if bar.disable or bar.plain:
            yield
            return
        clock = threading.Thread(target=redraw, daemon=True)
        clock.start()
        try:
            yield
        finally:
            finished.set()
            clock.join()
