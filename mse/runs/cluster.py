"""Tasks on a dask.distributed cluster, a few at a time."""

import logging
import pickle
import queue
import re
import sys
from collections.abc import Callable, Sequence, Set
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle

from mse.errors import InputError, MseError
from mse.version import __version__

log = logging.getLogger("mse")
_CONNECT_SECONDS = 10
_QUIET_SECONDS = 5
_TASKS_PER_THREAD = 3


_PYTHON = "{}.{}".format(*sys.version_info)


class _Parcel:
    """A task that runs as it is unpickled, once the worker has shown that it can run it.

    So the scheduler sees only bytes and needs no mse, and a worker never loads the code of another Python.
    """

    def __init__(self, task: Callable[[], Any]) -> None:
        self._sealed = cloudpickle.dumps(task)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[bytes, str, str]]:
        return open_parcel, (self._sealed, __version__, _PYTHON)


def open_parcel(sealed: bytes, version: str, python: str) -> Any:
    if (version, python) != (__version__, _PYTHON):
        from distributed import get_worker

        raise ImportError(f"{get_worker().address} has mse {__version__} and Python {_PYTHON}")
    return pickle.loads(sealed)()


class Cluster:
    def __init__(self, scheduler: Any) -> None:
        from distributed import Client

        self._checked: set[str] = set()  # the addresses of workers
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
        waiting = list(enumerate(tasks))[::-1]
        running: dict[Any, int] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        has_warned = False
        try:
            while waiting or running:
                threads_by_worker = self._ask(self._client.nthreads)
                self._refuse_other_pythons(threads_by_worker.keys())
                threads = sum(threads_by_worker.values())
                if not threads and not has_warned:
                    log.warning("The cluster has no workers. Waiting for one to join.")
                    has_warned = True
                while waiting and len(running) < _TASKS_PER_THREAD * max(threads, 1):
                    position, task = waiting.pop()
                    future = self._ask(self._client.submit, pickle.loads, pickle.dumps(_Parcel(task)), pure=False)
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

    def _refuse_other_pythons(self, addresses: Set[str]) -> None:
        """Code that was pickled by one version of Python crashes another."""
        if addresses <= self._checked:
            return
        for address, versions in self._ask(self._client.get_versions)["workers"].items():
            python = versions["host"]["python"].split(".")
            if ".".join(python[:2]) != _PYTHON:
                raise InputError(
                    f"the worker at {address} has Python {'.'.join(python[:3])}, and this machine has Python "
                    f"{_PYTHON}. Start the workers with Python {_PYTHON}."
                )
            self._checked.add(address)

    def _ask(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        from distributed import KilledWorker

        resume = "Repeat the command to resume from the finished work."
        try:
            return call(*arguments, **options)
        except KilledWorker:
            raise MseError(f"one task killed several workers, which often means too little memory. {resume}") from None
        except (ImportError, AttributeError) as error:  # as when unpickling what another version lacks
            raise MseError(
                f"a worker cannot run the task: {error}. Each needs Python {_PYTHON}, fishery-mse {__version__} and "
                "the libraries that the procedure imports."
            ) from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise MseError(f"the connection to the dask scheduler was lost. {resume}") from None
