"""Sets up the process when `mse` is run as a program. A Python session that calls us keeps its own settings."""

import gc
import os

from mse.cli.main import main
from mse.runs.processes import ONE_THREAD_EACH

_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # at Python's usual number, collecting takes a tenth of the start-up


def program() -> None:
    # Our workers already fill the cores.
    for name, threads in ONE_THREAD_EACH.items():
        os.environ.setdefault(name, threads)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        main()
    finally:
        gc.freeze()  # or Python spends most of a second collecting what the system is about to take back
