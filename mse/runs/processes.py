"""Worker processes on this machine. They are forked where that is safe, which saves each a second or two of imports."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any

ONE_THREAD_EACH = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class Processes:
    """`warm_up` is called once before forking, or else in each new process."""

    def __init__(self, count: int, warm_up: Callable[[], object] = int) -> None:
        if can_fork():
            warm_up()
        self._forks: set[Any] = set()
        serving: dict[str, Any] = {"initializer": _serve, "initargs": (os.getpid(),)}
        if can_fork():
            others = set(multiprocessing.active_children())
            self._pool: Any = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), **serving)
            self.submit(int)  # the first task makes the pool fork all its processes
            self._forks = set(multiprocessing.active_children()) - others
        else:
            # Unlike the standard library's new processes, loky's do not run the user's script again.
            import loky

            self._pool = loky.ProcessPoolExecutor(count, env=ONE_THREAD_EACH, **serving)
            for _ in range(count):
                self.submit(warm_up)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._pool.submit(function, *arguments)

    def kill(self) -> None:
        for process in self._forks:
            process.kill()
        self._pool.shutdown(**({} if self._forks else {"kill_workers": True}))
