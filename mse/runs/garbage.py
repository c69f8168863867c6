"""Settings of Python's garbage collector, for the processes that are ours alone. A user's session keeps its own."""

import gc
import sys
from typing import Any

_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def collect_less() -> None:
    """Imports make a great many objects that are never garbage, and looking through them slows the start."""
    modules = 0

    def spare_what_was_imported(phase: str, _: Any) -> None:
        nonlocal modules
        if phase == "start" and len(sys.modules) > modules:
            modules = len(sys.modules)
            gc.freeze()

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.callbacks.append(spare_what_was_imported)
