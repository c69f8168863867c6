"""Keeps a notice from being given twice in one command."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mse.data.models import Model
from mse.files.paths import user_path

log = logging.getLogger("mse")


@contextmanager
def withheld(is_withheld: Callable[[str], bool]) -> Iterator[list[str]]:
    """Messages of this kind go into the list, and not to the log."""
    messages = []

    def passes(record: logging.LogRecord) -> bool:
        if not is_withheld(record.getMessage()):
            return True
        messages.append(record.getMessage())
        return False

    log.addFilter(passes)
    try:
        yield messages
    finally:
        log.removeFilter(passes)


@contextmanager
def rereading_tables_of(model: Model | None) -> Iterator[None]:
    """The notices about its tables were given when it was loaded. Each begins with its table's path."""
    paths: list[str] = []
    if model is not None:
        files = [file for _, file in model.spec.data if isinstance(file, str)]
        paths = [f"{model.source.parent / user_path(file)}{mark}" for file in files for mark in ":,"]
    with withheld(lambda message: message.startswith(tuple(paths))):
        yield
