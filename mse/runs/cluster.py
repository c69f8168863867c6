"""Tasks on a dask.distributed cluster, a few at a time."""

import logging
import queue
import re
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle

from mse.errors import InputError, MseError
from mse.version import __version__

log = logging.getLogger("mse")
_CONNECT_SECONDS = 10
_QUIET_SECONDS = 5
_TASKS_PER_THREAD = 3


def _opener() -> Callable[[bytes, str], Any]:
    """A function that travels whole, so the scheduler needs no mse and a worker can say that it lacks it."""

    def mse_task(sealed: bytes, version: str) -> Any:
        import pickle

        from mse.version import __version__ as installed

        if installed != version:
            raise ImportError(f"it has mse {installed}")
        return pickle.loads(sealed)()

    return mse_task


class Cluster:
    def __init__(self, scheduler: Any) -> None:
        from distributed import Client

        self._is_ours = isinstance(scheduler, str)
        if self._is_ours and not re.fullmatch(r"((tcp|tls|ws|wss|ucx)://)?[\w.:\[\]-]+:\d{1,5}", scheduler):
            raise InputError(f"'{scheduler}' is not a scheduler's address. Write it as tcp://HOST:PORT.")
        try:
            self._client = (
                Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False) if self._is_ours else scheduler
            )
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"the dask scheduler at '{scheduler}' cannot be reached ({error}). Check the address and that it "
                "is running, or leave out --scheduler to use this machine."
            ) from None
        if not isinstance(self._client, Client):
            raise InputError(f"`scheduler` must be an address or a distributed.Client, not {type(scheduler).__name__}.")

    def close(self) -> None:
        if self._is_ours:
            self._client.close()

    def run(self, tasks: Sequence[Callable[[], Any]], finish: Callable[[int, Any], None]) -> None:
        waiting, opener = list(enumerate(tasks))[::-1], _opener()
        running: dict[Any, int] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        has_warned = False
        try:
            while waiting or running:
                threads = self._ask(lambda: sum(self._client.nthreads().values()))
                if not threads and not has_warned:
                    log.warning("The cluster has no workers. Waiting for one to join.")
                    has_warned = True
                while waiting and len(running) < _TASKS_PER_THREAD * max(threads, 1):
                    position, task = waiting.pop()
                    future = self._ask(self._client.submit, opener, cloudpickle.dumps(task), __version__, pure=False)
                    running[future] = position
                    future.add_done_callback(ended.put)
                try:
                    future = ended.get(timeout=_QUIET_SECONDS)
                except queue.Empty:
                    continue
                finish(running.pop(future), self._ask(future.result))
                future.release()
        finally:
            for future in running:
                future.release()

    def _ask(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        from distributed import KilledWorker

        resume = "Repeat the command to resume from the finished work."
        try:
            return call(*arguments, **options)
        except KilledWorker:
            raise MseError(f"one task killed several workers, which often means too little memory. {resume}") from None
        except ImportError as error:
            raise MseError(
                f"a worker cannot run the task: {error}. Each needs fishery-mse {__version__} and the libraries "
                "that the procedure imports."
            ) from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise MseError(f"the connection to the dask scheduler was lost. {resume}") from None
