"""Runs tasks through dask: on this machine's cores, which opens no port, or on a distributed cluster."""

import importlib
import logging
import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from functools import partial
from typing import Any, Self

from mse.errors import InputError, MseError
from mse.runs.cluster import Cluster

log = logging.getLogger("mse")
Task = Callable[[], Any]
Done = Callable[[int, Any], None]
MAX_WORKERS = 1024
_RESTARTS = 3
_ONE_THREAD_EACH = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _attempt(task: Task) -> Any:
    """An error meant for the user comes back as a value, so that no scheduler wraps it in a traceback."""
    try:
        return task()
    except MseError as error:
        return error


def _import(module: str) -> None:
    importlib.import_module(module)


def _end_with_parent(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class Workers:
    """`scheduler` is a dask scheduler's address or a `Client`. Without one, `count` local cores are used."""

    def __init__(self, count: int | None = None, scheduler: Any = None) -> None:
        if count is not None and not 1 <= count <= MAX_WORKERS:
            raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}, not {count}.")
        if count is not None and scheduler is not None:
            raise InputError("give `workers` or `scheduler`, not both. A cluster has its own workers.")
        from dask.system import CPU_COUNT

        self.count = count or CPU_COUNT
        self._cluster = None if scheduler is None else Cluster(scheduler)
        self._pools: dict[bool, Executor] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.stop(wait=kind is not KeyboardInterrupt)
        if self._cluster:
            self._cluster.close()

    def stop(self, *, wait: bool = True) -> None:
        """End the local workers. They start again if they are given more work."""
        while self._pools:
            in_processes, pool = self._pools.popitem()
            if in_processes:
                pool.shutdown(kill_workers=True)  # type: ignore[call-arg]
            else:
                pool.shutdown(wait=wait, cancel_futures=True)

    @property
    def share_disk(self) -> bool:
        return self._cluster is None

    def warm_up(self, module: str) -> None:
        """Have the local processes start, and import this module, while we get on with other things."""
        for _ in range(self.count if self.share_disk and self.count > 1 else 0):
            self._pool(True).submit(_import, module)

    def run(self, tasks: Sequence[Task], done: Done, *, in_processes: bool = False) -> None:
        """Call `done(position, result)` here as each task ends. Local results are held until all have ended.

        Processes take seconds to start, but unlike threads they do not wait on one another for the interpreter.
        """
        left = dict(enumerate(tasks))

        def finish(position: int, result: Any) -> None:
            if isinstance(result, MseError):
                raise result
            done(position, result)
            del left[position]

        if self._cluster:
            self._cluster.run([partial(_attempt, task) for task in tasks], finish)
            return
        restarts, stuck_at = 0, len(left)
        while left:
            try:
                self._run_locally(dict(left), finish, in_processes and self.count > 1)
            except BrokenExecutor:
                self.stop()
                restarts, stuck_at = restarts + 1 if len(left) == stuck_at else 1, len(left)
                if restarts > _RESTARTS:
                    raise MseError(
                        "worker processes keep dying, which often means too little memory. Repeat the command "
                        "with fewer --workers; it resumes from the finished blocks."
                    ) from None
                log.warning("A worker process died. Its work is being done again.")

    def map(self, tasks: Sequence[Task], *, in_processes: bool = False) -> list[Any]:
        results: dict[int, Any] = {}
        self.run(tasks, results.__setitem__, in_processes=in_processes)
        return [results[position] for position in range(len(tasks))]

    def _run_locally(self, tasks: dict[int, Task], finish: Done, in_processes: bool) -> None:
        import dask.multiprocessing
        import dask.threaded

        graph = {("task", position): (_attempt, task) for position, task in tasks.items()}
        callbacks = [(None, None, None, lambda key, result, *_: finish(key[1], result), None)]
        if self.count == 1:
            dask.get(graph, list(graph), callbacks=callbacks)
        elif in_processes:
            pool = self._pool(True)
            dask.multiprocessing.get(
                graph, list(graph), pool=pool, chunksize=1, optimize_graph=False, callbacks=callbacks
            )
        else:
            dask.threaded.get(graph, list(graph), pool=self._pool(False), callbacks=callbacks)

    def _pool(self, in_processes: bool) -> Executor:
        if in_processes not in self._pools:
            # Unlike the standard library's pool, loky's does not run the user's script again in each worker.
            from loky import ProcessPoolExecutor

            self._pools[in_processes] = (
                ProcessPoolExecutor(
                    self.count, initializer=_end_with_parent, initargs=(os.getpid(),), env=_ONE_THREAD_EACH
                )
                if in_processes
                else ThreadPoolExecutor(self.count)
            )
        return self._pools[in_processes]
