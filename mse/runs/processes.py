"""Worker processes on this machine. They are forked where that is safe, which saves each a second or two of imports."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from functools import partial
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, NamedTuple

ONE_THREAD_EACH = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_NEVER_REPLACED = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}  # or loky would take a large block for a leak


def can_fork() -> bool:
    """Another thread, even a C library's, could hold a lock that no one would ever release in the copy."""
    threads = Path("/proc/self/task")
    return sys.platform == "linux" and threads.is_dir() and len(list(threads.iterdir())) == 1


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end if it does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class Processes(NamedTuple):
    submit: Callable[..., Future[Any]]
    kill: Callable[[], None]


def start_processes(count: int, warm_up: Callable[[], object] = int) -> Processes:
    """`warm_up` is called once before forking, or else in each new process."""
    if can_fork():
        warm_up()
    return _forked(count) if can_fork() else _new(count, warm_up)


def _new(count: int, warm_up: Callable[[], object]) -> Processes:
    # Unlike the standard library's new processes, loky's do not run the user's script again.
    import loky

    pool = loky.ProcessPoolExecutor(
        count, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD_EACH | _NEVER_REPLACED
    )
    for _ in range(count):
        pool.submit(warm_up)
    _end_together(pool)
    return Processes(pool.submit, partial(pool.shutdown, kill_workers=True))


def _forked(count: int) -> Processes:
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _serve, (os.getpid(),))
    pool.submit(int)  # the first task makes the pool fork all its processes
    forks = _end_together(pool)

    def kill() -> None:
        for fork in forks:
            fork.kill()
        pool.shutdown()

    return Processes(pool.submit, kill)


def _end_together(pool: Any) -> list[Any]:
    """End all the pool's processes when one dies, and return them.

    If one dies halfway through sending a result, the pool waits for the rest until every writer has closed the pipe.
    Neither library has a public way to prevent that.
    """
    processes = list(pool._processes.values())
    pool._result_queue._writer.close()

    def watch() -> None:
        wait([process.sentinel for process in processes])
        for process in processes:
            process.terminate()

    threading.Thread(target=watch, daemon=True).start()
    return processes
