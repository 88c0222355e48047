"""A pool of processes that ends with its work.

This is the one use of loky, which joblib ships inside itself. The standard library's pools would run a script that
has no main guard again, and joblib's own pool is shared with the rest of the program and outlives a call.
"""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

from joblib.externals.loky import ProcessPoolExecutor


def in_processes[Item, Result](
    function: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Generator[Result, None, None]:
    pool, finished = ProcessPoolExecutor(workers), False
    try:
        waiting, futures = deque(items), deque[Future[Result]]()
        while waiting or futures:
            running = [future for future in futures if not future.done()]
            # loky's own thread can fail if it is killed with more work than its queue holds.
            if waiting and len(running) < 2 * workers:
                futures.append(pool.submit(function, waiting.popleft()))
            elif futures[0].done():
                yield futures.popleft().result()
            else:
                wait(running, return_when=FIRST_COMPLETED)
        finished = True
    finally:
        pool.shutdown(kill_workers=not finished)
