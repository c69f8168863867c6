"""Runs tasks through dask: on this machine's cores, which opens no port, or on a distributed cluster."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any, Self

import cloudpickle

from mse.errors import InputError, MseError
from mse.runs.cluster import Cluster
from mse.runs.processes import Processes, start_processes

log = logging.getLogger("mse")
Task = Callable[[], Any]
Done = Callable[[int, Any], None]
MAX_WORKERS = 1024
_RESTARTS = 3
_TASKS_PER_PROCESS = 2  # so that its next task is waiting when it ends one


def _attempt(task: Task) -> Any:
    """An error meant for the user comes back as a value, so that no scheduler wraps it in a traceback."""
    try:
        return task()
    except MseError as error:
        return error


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
        self._threads: ThreadPoolExecutor | None = None
        self._processes: Processes | None = None
        self._uses_processes = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.stop(wait=kind is not KeyboardInterrupt)
        if self._cluster:
            self._cluster.close()

    def stop(self, *, wait: bool = True) -> None:
        """End the local workers. They start again if they are given more work."""
        if self._processes:
            self._processes.kill()
        if self._threads:
            self._threads.shutdown(wait=wait, cancel_futures=True)
        self._processes = self._threads = None

    @property
    def share_disk(self) -> bool:
        return self._cluster is None

    def use_processes(self, warm_up: Task) -> None:
        """In place of threads, which start at once but wait on one another for the interpreter.

        Call this early. The processes then start while we work, and before a progress bar's thread prevents a fork.
        """
        if self.share_disk and self.count > 1:
            self.stop()
            self._uses_processes, self._processes = True, start_processes(self.count, warm_up)

    def run(self, tasks: Sequence[Task], done: Done) -> None:
        """Call `done(position, result)` here as each task ends. Local results are held until all have ended."""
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
                self._run_locally(dict(left), finish)
            except BrokenExecutor:
                self.stop()
                restarts, stuck_at = restarts + 1 if len(left) == stuck_at else 1, len(left)
                if restarts > _RESTARTS:
                    raise MseError(
                        "worker processes keep dying, which often means too little memory. Repeat the command "
                        "with fewer --workers; it resumes from the finished blocks."
                    ) from None
                log.warning("A worker process died. Its work is being done again.")

    def map(self, tasks: Sequence[Task], done: Done = lambda *_: None) -> list[Any]:
        """As `run`, and return the results in order."""
        results: dict[int, Any] = {}

        def keep(position: int, result: Any) -> None:
            results[position] = result
            done(position, result)

        self.run(tasks, keep)
        return [results[position] for position in range(len(tasks))]

    def _run_locally(self, tasks: dict[int, Task], finish: Done) -> None:
        import dask.local
        import dask.multiprocessing
        import dask.threaded

        graph = {("task", position): (_attempt, task) for position, task in tasks.items()}
        callbacks = [(None, None, None, lambda key, result, *_: finish(key[1], result), None)]
        if self.count == 1:
            dask.get(graph, list(graph), callbacks=callbacks)
        elif self._uses_processes:
            self._processes = self._processes or start_processes(self.count)
            dask.local.get_async(
                self._processes.submit,
                _TASKS_PER_PROCESS * self.count,
                graph,
                list(graph),
                chunksize=1,
                callbacks=callbacks,
                dumps=cloudpickle.dumps,
                loads=cloudpickle.loads,
                pack_exception=dask.multiprocessing.pack_exception,
                raise_exception=dask.multiprocessing.reraise,
            )
        else:
            self._threads = self._threads or ThreadPoolExecutor(self.count)
            dask.threaded.get(graph, list(graph), pool=self._threads, callbacks=callbacks)
