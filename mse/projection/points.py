"""The reference points that a run asks for by name: those of its equilibrium, and those that its model gives."""

from typing import NamedTuple

import numpy as np

from mse.errors import InputError
from mse.projection.outlook import Outlook
from mse.specs.points import DYNAMIC, YEARLY, is_computed

_ALWAYS_THERE = (DYNAMIC, "ssb0", "msy", "ssb_msy", "f_msy")  # or else kept in a place of their own


def _steady(outlook: Outlook, name: str) -> np.ndarray:
    if is_computed(name):
        return outlook.steady_fishery.point(name)
    return np.array([stock.reference_points.get(name, np.nan) for stock in outlook.om.spec.stocks.values()])


def _by_year(outlook: Outlook, name: str) -> np.ndarray:
    distinct = {fishery: fishery.point(name.removeprefix(YEARLY)) for fishery in set(outlook.yearly_fisheries)}
    return np.array([distinct[fishery] for fishery in outlook.yearly_fisheries])


def steady_points(outlook: Outlook) -> dict[str, np.ndarray]:
    """By name [stock], for those that are the same in every year."""
    names = [name for name in outlook.points if name not in _ALWAYS_THERE and not name.startswith(YEARLY)]
    return {name: _steady(outlook, name) for name in names}


def yearly_points(outlook: Outlook) -> dict[str, np.ndarray]:
    """By name [year, stock]."""
    return {name: _by_year(outlook, name) for name in outlook.points if name.startswith(YEARLY)}


class Reference(NamedTuple):
    """A run in which the engine itself gives each stock a multiple of an F reference point."""

    point: str = "f_msy"
    multiple: float = 1.0  # at 0, the bycatch stops too


REFERENCES = {"no-fishing": Reference(multiple=0.0), "fmsy": Reference()}


def reference_fishing(outlook: Outlook, reference: Reference) -> np.ndarray:
    """The F that it aims at [year, stock]."""
    name = reference.point
    if name.startswith(YEARLY):
        fishing = _by_year(outlook, name)
    else:
        fishing = np.tile(_steady(outlook, name), (len(outlook.years), 1))
    if name.removeprefix(YEARLY) == "f_msy":
        fishing = np.nan_to_num(fishing)  # a stock with no sustainable yield is not fished
    for stock in np.array(list(outlook.om.spec.stocks))[np.isnan(fishing).any(axis=0)]:
        why = "it is never reached, or bycatch alone is past it" if is_computed(name) else "the model does not give it"
        raise InputError(f"{outlook.om.model.label}: a reference run cannot fish {stock} at {name}, since {why}.")
    return reference.multiple * fishing
