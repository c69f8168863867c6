"""Sets up the process when `mse` is run as a program. A Python session that calls us keeps its own settings."""

import gc
import os

from mse.cli.main import main
from mse.runs.garbage import collect_less
from mse.runs.processes import ONE_THREAD_EACH


def program() -> None:
    # Our workers already fill the cores.
    for name, threads in ONE_THREAD_EACH.items():
        os.environ.setdefault(name, threads)
    collect_less()
    try:
        main()
    finally:
        gc.freeze()  # or Python spends most of a second collecting what the system is about to take back
