"""Figures that are shared with a second process."""

import logging
import os
import subprocess
import sys
import time
from functools import partial

import pytest

from mse.reporting.painter import Painter, painted
from mse.reporting.style import panels


def figure_of(process, mishap=None):
    """Its label is the process that drew it. In any but `process`, it has the mishap."""
    if mishap and os.getpid() != process:
        mishap()
    figure, (axes,) = panels(1)
    axes.plot([1, 3, 2])
    figure.set_label(str(os.getpid()))
    return figure


@pytest.fixture
def painter(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delitem(sys.modules, "matplotlib")
        helped = Painter(with_helper=True)
    with helped:
        yield helped


def after_the_helpers_turn(painter, drawing):
    painting = painter.order(drawing)
    while not painter._orders[-1][-1].done():
        time.sleep(0.05)
    painter.finish()
    return painting.result()


def test_the_helper_draws_the_same_figure_and_what_it_cannot_is_drawn_here(painter):
    here = painted(figure_of(os.getpid()))
    there = after_the_helpers_turn(painter, partial(figure_of, os.getpid()))
    assert there.png == here.png and there.label != here.label
    speaks, fails, dies = partial(logging.getLogger("mse").warning, "no font"), partial(int, "x"), partial(os._exit, 1)
    for mishap in (speaks, fails, dies, None):
        assert after_the_helpers_turn(painter, partial(figure_of, os.getpid(), mishap)) == here


def test_a_session_with_its_own_matplotlib_draws_everything_itself():
    with Painter(with_helper=True) as painter:
        painting = painter.order(partial(figure_of, os.getpid()))
        assert painter._helper is None
        painter.finish()
    assert painting.result().label == str(os.getpid())


def test_an_order_behind_a_slow_one_is_not_waited_for_and_small_ones_come_last(painter):
    small = painter.order(partial(figure_of, os.getpid()), is_small=True)
    slow = painter.order(partial(figure_of, os.getpid(), partial(time.sleep, 2)))
    behind = painter.order(partial(figure_of, os.getpid()))
    while not all(sent.running() for *_, sent in painter._orders):
        time.sleep(0.01)
    painter.finish()
    assert small.result().label == behind.result().label == str(os.getpid()) != slow.result().label


def test_a_runs_figures_can_be_ordered_before_matplotlib_is_loaded():
    script = "import sys, mse.reporting.run_report; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
