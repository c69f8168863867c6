"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial


@contextmanager
def progress_bar(description: str, total: int | None, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each amount of work done."""
    if not shown or total == 0:
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    text, remaining = (TextColumn("{task.description}", markup=False), TimeRemainingColumn(elapsed_when_finished=True))
    columns = (text, BarColumn(), MofNCompleteColumn(), remaining)
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4, redirect_stdout=False) as bar:
        yield partial(bar.advance, bar.add_task(description, total=total))
