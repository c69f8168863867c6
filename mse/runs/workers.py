"""The one door through which fits and runs reach dask: this machine's cores, with no port opened, or a cluster."""

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any, Self

from mse.errors import InputError, MseError
from mse.runs.cluster import Cluster
from mse.runs.processes import Processes, may_start_processes
from mse.runs.progress import progress_bar

log = logging.getLogger("mse")
Task = Callable[[], Any]
Done = Callable[[int, Any], None]  # is given a task's position and its result
MAX_WORKERS = 1024
_RESTARTS = 3


def _attempt(task: Task) -> Any:
    """An error meant for the user comes back as a value, so that no scheduler wraps it in a traceback."""
    try:
        return task()
    except MseError as error:
        return error


class Workers:
    """`scheduler` is a dask scheduler's address or a `Client`. Without one, `count` local cores are used.

    Local work is done in threads, until `use_processes` is called.
    """

    def __init__(self, count: int | None = None, scheduler: Any = None, *, progress: bool = False) -> None:
        if count is not None and not 1 <= count <= MAX_WORKERS:
            raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}, not {count}.")
        if count is not None and scheduler is not None:
            raise InputError("give `workers` or `scheduler`, not both. A cluster has its own workers.")
        from dask.system import CPU_COUNT

        self.count = count or CPU_COUNT
        self._progress = progress
        self._cluster = None if scheduler is None else Cluster(scheduler)
        self._threads: ThreadPoolExecutor | None = None
        self._processes: Processes | None = None
        self._warm_up: Task | None = None  # set once processes are wanted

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
        """Threads start at once and share compiled code, but they wait on one another for the interpreter.

        Call this early, so that the processes run `warm_up` while we work.
        """
        if self.share_disk and self.count > 1 and not self._processes and may_start_processes():
            self.stop()
            self._warm_up = warm_up
            self._processes = Processes(self.count, warm_up)

    def map(self, tasks: Sequence[Task], title: str = "") -> list[Any]:
        """The results, in the order of the tasks."""
        results: dict[int, Any] = {}
        self.run(tasks, results.__setitem__, title)
        return [results[position] for position in range(len(tasks))]

    def run(self, tasks: Sequence[Task], done: Done, title: str = "", sizes: Sequence[int] | None = None) -> None:
        """Call `done` here as each task ends. With a `title`, a progress bar counts the tasks, or their `sizes`."""
        unfinished = {position: partial(_attempt, task) for position, task in enumerate(tasks)}
        amounts = sizes or [1] * len(tasks)
        with progress_bar(title, sum(amounts), self._progress and bool(title)) as advance:

            def finish(position: int, result: Any) -> None:
                if isinstance(result, Exception):
                    raise result
                done(position, result)
                del unfinished[position]
                advance(amounts[position])

            if self._cluster:
                self._cluster.run(list(unfinished.values()), finish)
            elif self._warm_up:
                self._run_in_processes(unfinished, finish, self._warm_up)
            elif unfinished:
                self._run_in_threads(unfinished, finish)

    def _run_in_threads(self, tasks: Mapping[int, Task], finish: Done) -> None:
        import dask.threaded
        import scipy.linalg  # noqa: F401  (the limit on threads reaches only the libraries that are already loaded)
        from threadpoolctl import threadpool_limits

        self._threads = self._threads or ThreadPoolExecutor(self.count)
        with threadpool_limits(1):
            _compute(partial(dask.threaded.get, pool=self._threads), tasks, finish)

    def _run_in_processes(self, unfinished: Mapping[int, Task], finish: Done, warm_up: Task) -> None:
        """If a process dies, the pool is replaced, and the tasks that are still unfinished are given to it."""
        restarts = 0  # since a task last finished
        while unfinished:
            before = len(unfinished)
            self._processes = self._processes or Processes(self.count, warm_up)
            try:
                _compute_in(self._processes, unfinished, finish)
            except BrokenExecutor:
                self.stop()
                restarts = restarts + 1 if len(unfinished) == before else 1
                if restarts > _RESTARTS:
                    raise MseError(
                        "worker processes keep dying, which often means too little memory. Repeat the command "
                        "with fewer --workers; it resumes from the finished blocks."
                    ) from None
                log.warning("A worker process died. Its work is being done again.")


def _compute_in(processes: Processes, tasks: Mapping[int, Task], finish: Done) -> None:
    import dask.multiprocessing

    def collect(position: int, name: str | None) -> None:
        finish(position, processes.collect(name))

    get = partial(dask.multiprocessing.get, pool=processes.executor, chunksize=1, optimize_graph=False)
    _compute(get, {position: processes.posting(task) for position, task in tasks.items()}, collect)


def _compute(get: Callable[..., Any], tasks: Mapping[int, Task], finish: Done) -> None:
    """`get` is one of dask's local schedulers. It holds every result until all the tasks have ended."""

    def after_task(key: tuple[str, int], result: Any, *_: object) -> None:
        finish(key[1], result)

    graph = {("task", position): (task,) for position, task in tasks.items()}
    # dask's callbacks are: start, start_state, pretask, posttask, finish.
    get(graph, list(graph), callbacks=[(None, None, None, after_task, None)])
