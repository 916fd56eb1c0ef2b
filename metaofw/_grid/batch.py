"""Running tasks on an executor, so that a failure loses no other run."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress

from .._control.design import variants
from .._runtime import usable_cores
from .task import Outcome, Task, failure, perform


class Batch:
    """Sees tasks through an executor, and gathers their outcomes by position."""

    def __init__(self, tasks: list[Task], progress: Callable[[int, int], object] | None) -> None:
        self.outcomes: dict[int, Outcome] = {}
        self._tasks, self._progress = tasks, progress

    def run(self, executor: Executor | None) -> None:
        everything = list(range(len(self._tasks)))
        if executor is None:
            with ThreadPoolExecutor(usable_cores(), "metaofw") as threads:
                self._gather(threads, everything)
            return
        lost = self._gather(executor, everything)
        # One dead process takes its whole pool with it. Runs start in order, so the culprit is
        # among the first that were lost: each of those runs alone, and the rest side by side.
        workers = getattr(executor, "_max_workers", 1)
        while lost:
            for index in lost[:workers]:
                if self._in_new_pool(executor, 1, [index]):
                    self._record(index, failure(BrokenProcessPool("the run's process died")))
            # Python may fail to replace a worker that has had its share of tasks, and then hangs.
            share = getattr(executor, "_max_tasks_per_child", None) or len(lost)
            rest, lost = lost[workers:], []
            for first in range(0, len(rest), workers * share):
                lost += self._in_new_pool(executor, workers, rest[first : first + workers * share])

    def _in_new_pool(self, like: Executor, workers: int, indices: list[int]) -> list[int]:
        """`_gather` in a pool of our own. A pool's settings have no public accessors."""
        pool = ProcessPoolExecutor(
            workers,
            getattr(like, "_mp_context", None),
            getattr(like, "_initializer", None),
            getattr(like, "_initargs", ()),
            max_tasks_per_child=getattr(like, "_max_tasks_per_child", None),
        )
        try:
            lost = self._gather(pool, indices)
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()
        return lost

    def _gather(self, executor: Executor, indices: list[int]) -> list[int]:
        """Record the outcomes of these tasks, and return those lost to a broken process pool."""
        stop = threading.Event()
        extra = (stop,) if type(executor) is ThreadPoolExecutor else ()
        finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        pending: dict[Future[Outcome], int] = {}
        lost = []
        try:
            for index in indices:
                try:
                    future = executor.submit(perform, self._tasks[index], *extra)
                except Exception as refusal:
                    future = Future()
                    future.set_exception(refusal)
                pending[future] = index
                future.add_done_callback(finished.put)
            while pending:
                future = _next(finished)
                index = pending.pop(future)
                error = CancelledError() if future.cancelled() else future.exception()
                if isinstance(error, KeyboardInterrupt):
                    raise error
                if isinstance(error, BrokenProcessPool):
                    lost, pending = [index, *pending.values()], {}
                else:
                    self._record(index, future.result() if error is None else failure(error))
        finally:
            for future in pending:
                future.cancel()
            stop.set()
        return sorted(lost)

    def _record(self, index: int, outcome: Outcome) -> None:
        self.outcomes[index] = outcome
        for name in outcome.variants:
            variants.warn(name)
        if self._progress is not None:
            self._progress(len(self.outcomes), len(self._tasks))


def _next(finished: queue.SimpleQueue[Future[Outcome]]) -> Future[Outcome]:
    while True:  # on Windows, a wait with no timeout is deaf to Ctrl-C
        with suppress(queue.Empty):
            return finished.get(timeout=0.1)
