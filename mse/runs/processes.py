"""Worker processes on this machine.

They are loky's, which start in the same way on every system. Unlike the standard library's, they do not run the
user's script again, so a script needs no `if __name__ == "__main__"`.
"""

import os
import pickle
import shutil
import signal
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mse.errors import MseError
from mse.runs.garbage import collect_less

ONE_THREAD_EACH = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_NEVER_REPLACED = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}  # or loky would take a large block for a leak
_WATCH_SECONDS = 0.2


def may_start_processes() -> bool:
    """False in a daemon, such as a worker of `multiprocessing.Pool`."""
    import multiprocessing

    return not multiprocessing.current_process().daemon


class Processes:
    """A pool whose results come back in files, with only each file's name sent through the pool's pipe.

    If a worker dies halfway through a long message, the pool waits for the rest of it for ever. A message as short
    as a name is sent whole or not at all.
    """

    def __init__(self, count: int, warm_up: Callable[[], object]) -> None:
        import loky

        self._mailbox = Path(tempfile.mkdtemp(prefix="mse-"))
        self.executor = loky.ProcessPoolExecutor(
            count, initializer=_serve, initargs=(os.getpid(), self._mailbox), env=ONE_THREAD_EACH | _NEVER_REPLACED
        )
        for _ in range(count):
            self.executor.submit(warm_up)

    def posting(self, task: Callable[[], Any]) -> Callable[[], str | None]:
        """The task, changed to give the name that `collect` takes."""
        return partial(_run_and_post, task, self._mailbox)

    def collect(self, name: str | None) -> Any:
        """What the task returned or raised."""
        if name is None:
            return None
        letter = self._mailbox / name
        result = pickle.loads(letter.read_bytes())
        letter.unlink()
        return result

    def kill(self) -> None:
        self.executor.shutdown(kill_workers=True)
        shutil.rmtree(self._mailbox, ignore_errors=True)


def _run_and_post(task: Callable[[], Any], mailbox: Path) -> str | None:
    import cloudpickle

    try:
        result = task()
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        result = error
    if result is None:
        return None
    try:
        with tempfile.NamedTemporaryFile(dir=mailbox, delete=False) as letter:
            cloudpickle.dump(result, letter)
    except OSError as error:
        if isinstance(result, MseError):  # which may be about the same full disk, and says more
            raise result from None
        raise MseError(f"{mailbox}: cannot be written ({error.strerror}). Free some space there.") from None
    return Path(letter.name).name


def _serve(parent: int, mailbox: Path) -> None:
    """Leave Ctrl-C to the parent, and end if it does."""
    collect_less()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent, mailbox), daemon=True).start()


def _end_with(parent: int, mailbox: Path) -> None:
    # Windows gives an orphan no new parent, so os.getppid() would show nothing there.
    import psutil

    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    except psutil.NoSuchProcess:
        pass
    shutil.rmtree(mailbox, ignore_errors=True)
    os._exit(1)
