"""Shares a report's figures between this process and a second one, since drawing takes half of an everyday run.

The second process loads matplotlib while the replicates run. A figure that it cannot draw is drawn here.
"""

import logging
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from mse.runs.blocks import warm_up
from mse.runs.processes import Processes, may_start_processes

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

Drawing = Callable[[], "Figure"]


class Painting(NamedTuple):
    png: bytes
    inches: float  # its width
    label: str


def painted(figure: "Figure") -> Painting:
    from mse.reporting.canvas import as_png

    return Painting(as_png(figure), figure.get_figwidth(), str(figure.get_label()))


class Painter:
    """Gives each figure's painting as a future, which is done after `finish`."""

    def __init__(self, *, with_helper: bool = False) -> None:
        self._orders: list[tuple[Drawing, Future[Painting], Future[Any] | None]] = []
        self._small: list[tuple[Drawing, Future[Painting]]] = []
        self._assumptions: Future[Painting] | None = None
        self._helper: Processes | None = None
        # A session that has loaded matplotlib may have given it settings, which the helper would lack.
        if with_helper and "matplotlib" not in sys.modules and may_start_processes():
            with suppress(OSError):
                self._helper = Processes(1, _load_libraries)
        # The helper has one order in hand and one waiting, so that it is never idle.
        self._courier = ThreadPoolExecutor(2)
        if self._helper:
            self._courier.submit(_ask, self._helper, _load_libraries)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """The helper may have the results file open, so call this before moving that."""
        self._courier.shutdown(wait=False, cancel_futures=True)
        if self._helper:
            self._helper.kill()
        self._helper = None

    def order(self, drawing: Drawing, *, is_small: bool = False) -> Future[Painting]:
        """Small figures are kept for last, when they let the two processes end together."""
        painting: Future[Painting] = Future()
        if is_small:
            self._small.append((drawing, painting))
        else:
            self._send(drawing, painting)
        return painting

    def _send(self, drawing: Drawing, painting: Future[Painting]) -> None:
        sent = None
        if self._helper:
            sent = self._courier.submit(_ask, self._helper, partial(_paint_if_silent, drawing))
        self._orders.append((drawing, painting, sent))

    def assumptions(self, data: "xr.Dataset") -> Future[Painting]:
        """This figure needs only the description of the models, so it can be ordered before the replicates are run."""
        self._assumptions = self._assumptions or self.order(partial(_draw_assumptions, data))
        return self._assumptions

    def finish(self) -> None:
        """The helper works from the first order, and this process from the last."""
        while self._small:
            self._send(*self._small.pop())
        while self._orders:
            drawing, painting, sent = self._orders.pop()
            painting.set_result(self._from_helper(sent) or painted(drawing()))

    def _from_helper(self, sent: Future[Any] | None) -> Painting | None:
        """It is worth waiting for only if the helper has done the orders before it, and so has it in hand."""
        if sent is None or sent.cancel():
            return None
        is_waiting = not sent.done() and any(earlier and not earlier.done() for *_, earlier in self._orders)
        if is_waiting or sent.exception():
            return None
        return sent.result() if isinstance(sent.result(), Painting) else None


def _ask(helper: Processes, task: Callable[[], Any]) -> Any:
    return helper.collect(helper.executor.submit(helper.posting(task)).result())


def _load_libraries() -> None:
    from mse.reporting import canvas, fonts, run_report  # noqa: F401

    warm_up()


def _draw_assumptions(data: "xr.Dataset") -> "Figure":
    from mse.reporting.assumption_figures import assumptions

    return assumptions(data)


class _Messages(logging.Handler):
    was_given = False

    def emit(self, record: logging.LogRecord) -> None:
        self.was_given = True


def _paint_if_silent(drawing: Drawing) -> Painting | None:
    """One that has a message for the user, as about a missing font, is left to the process that speaks to them."""
    messages = _Messages()
    logging.getLogger("mse").handlers = [messages]
    painting = painted(drawing())
    return None if messages.was_given else painting
