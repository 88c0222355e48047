"""Runs independent tasks in threads, in processes or on a Dask cluster, under one progress bar."""

import multiprocessing
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache, partial
from typing import TYPE_CHECKING, Literal

import cloudpickle
import joblib
from threadpoolctl import ThreadpoolController

from bayescate.core.parallel.processes import in_processes
from bayescate.core.parallel.progress import ProgressBar

if TYPE_CHECKING:
    from distributed import Client

type Where = Literal["threads", "processes", "here"]

_task = threading.local()


class _Cancelled(Exception):
    """Ends a thread's task after another has failed, or after Ctrl-C."""


class _Parcel[Content]:
    """Keeps Dask from searching a value for tasks, and from delivering its arrays unaligned or read-only."""

    def __init__(self, content: Content) -> None:
        self.content = content

    def __call__(self) -> "_Parcel[Content]":
        return self

    def __reduce__(self) -> tuple[Callable[[bytes], object], tuple[bytes]]:
        return _unwrap, (cloudpickle.dumps(self.content),)


def _unwrap(content: bytes) -> _Parcel[object]:
    return _Parcel(cloudpickle.loads(content))


def tick() -> None:
    """Called by a long task to move the bar by one step, and to stop if it has been cancelled."""
    if report := getattr(_task, "report", None):
        report()


def run_tasks[Shared, Item, Result](
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    n_jobs: int | None,
    *,
    label: str | None = None,
    ticks: int = 1,
    where: Where = "threads",
) -> Iterator[Result]:
    """Yield `function(shared, item)` for each item, in order.

    Tasks go to the active Dask client if there is one, unless `n_jobs` is 1 or `where` is "here" (threads
    of this process). A task's own tasks run in turn. Each task counts for `ticks` steps of the bar.
    """
    if getattr(_task, "running", False):
        for item in items:
            yield function(shared, item)
        return
    workers = min(cores_for(n_jobs), len(items))
    client = None if n_jobs == 1 or where == "here" else dask_client()
    # One BLAS thread gives the same sums for any n_jobs.
    with ProgressBar(label=label, total=len(items) * ticks) as bar, _pools().limit(limits=1):
        if client is not None:
            results = _on_dask(function, shared, items, client)
        elif workers > 1 and where == "processes" and not multiprocessing.current_process().daemon:
            results = in_processes(partial(_run, function, _Parcel(shared)), items, workers)
        else:
            results = _in_threads(function, shared, items, workers, bar if ticks > 1 else None)
        with closing(results):
            for done, result in enumerate(results, start=1):
                bar.update(max(done * ticks - bar.n, 0))
                yield result


def dask_client() -> "Client | None":
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def cores_for(n_jobs: int | None) -> int:
    if n_jobs == 0:
        raise ValueError("n_jobs must be a number of cores, or -1 for all of them, not 0.")
    if n_jobs is None:
        return 1
    return n_jobs if n_jobs > 0 else max(joblib.cpu_count() + 1 + n_jobs, 1)


@cache
def _pools() -> ThreadpoolController:
    import sklearn  # noqa: F401  (loads the OpenMP library that the controller must find)

    return ThreadpoolController()


def _run[Shared, Item, Result](
    function: Callable[[Shared, Item], Result],
    parcel: _Parcel[Shared],
    item: Item,
    report: Callable[[], None] | None = None,
) -> Result:
    _task.running, _task.report = True, report
    try:
        with _pools().limit(limits=1):
            return function(parcel.content, item)
    finally:
        _task.running, _task.report = False, None


def _in_threads[Shared, Item, Result](
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    workers: int,
    bar: ProgressBar | None,
) -> Generator[Result, None, None]:
    cancelled, parcel = threading.Event(), _Parcel(shared)

    def report() -> None:
        if cancelled.is_set():
            raise _Cancelled
        if bar is not None:
            bar.update()

    if workers <= 1:
        yield from (_run(function, parcel, item, report) for item in items)
        return
    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(lambda item: _run(function, parcel, item, report), items)
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


def _on_dask[Shared, Item, Result](
    function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], client: "Client"
) -> Generator[Result, None, None]:
    with warnings.catch_warnings():
        # As a task, the data outlives the loss of any worker; scattered data would be lost with it.
        warnings.filterwarnings("ignore", "Sending large graph")
        parcel = client.submit(_Parcel(shared), key=f"bayescate-data-{uuid.uuid4().hex}")
    # The cluster's dashboard groups tasks by the words that their keys start with.
    name = "bayescate-" + getattr(function, "__name__", "task").strip("_<>")
    futures = [
        client.submit(_run_parcels, function, parcel, _Parcel(item), key=f"{name}-{uuid.uuid4().hex}") for item in items
    ]
    try:
        while futures:
            yield futures.pop(0).result().content
    finally:
        client.cancel(futures)


def _run_parcels[Shared, Item, Result](
    function: Callable[[Shared, Item], Result], shared: _Parcel[Shared], item: _Parcel[Item]
) -> _Parcel[Result]:
    return _Parcel(_run(function, shared, item.content))
