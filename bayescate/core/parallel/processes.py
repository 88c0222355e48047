"""A pool of processes that ends with its work.

This is the one use of loky, which joblib ships inside itself. The standard library's pools would run a script that
has no main guard again, and joblib's own pool is shared with the rest of the program and outlives a call.
"""

from collections.abc import Callable, Generator, Sequence

from joblib.externals.loky import ProcessPoolExecutor


def in_processes[Item, Result](
    function: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Generator[Result, None, None]:
    pool, finished = ProcessPoolExecutor(workers), False
    try:
        futures = [pool.submit(function, item) for item in items]
        while futures:
            yield futures.pop(0).result()
        finished = True
    finally:
        pool.shutdown(kill_workers=not finished)
