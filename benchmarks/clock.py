"""The time that a fit takes."""

import time
from collections.abc import Callable


def timed[Result](fit: Callable[..., Result], *arguments: object) -> tuple[Result, float]:
    """The result and its processor seconds, which on one core is the time that an idle machine would take.

    A table from another program brings that program's own count in its `attrs`, which leaves out start-up and files.
    """
    start = time.process_time()
    result = fit(*arguments)
    return result, getattr(result, "attrs", {}).get("seconds", time.process_time() - start)
