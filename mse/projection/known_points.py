"""The reference points that an estimate of a stock comes with, and the checks on those that a rule is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from mse.conditioning.failures import LACKS_A_POINT, SOUND
from mse.errors import InputError, suggest
from mse.management.estimate import Point
from mse.population.stock_fishery import StockFishery
from mse.specs.points import DYNAMIC, EXAMPLES, YEARLY, is_biomass, is_computed, is_rate

_UNITS_APART = 100  # a biomass this many times beyond all those of the stock's history is in other units
_OF_MSY = ("msy", "f_msy", "ssb_msy")


@dataclass(frozen=True, eq=False)
class KnownPoints:
    """Each is worked out when it is first asked for."""

    stock: str
    fishery: StockFishery
    given: Mapping[str, float]  # K, R0, and those of the model's file
    past_ssb: np.ndarray
    _found: dict[str, float] = field(default_factory=dict)

    @property
    def has_failed(self) -> np.ndarray:
        return np.zeros(1, dtype=bool)

    def named(self, name: str) -> Point:
        if name in self.given:
            return self.given[name]
        if not _is_steady(name):
            known = list(dict.fromkeys([*self.given, *filter(_is_steady, EXAMPLES)]))
            raise InputError(f"an estimate has no reference point '{name}'. {suggest(name, known)}")
        if name not in self._found:
            self._found[name] = float(self.fishery.point(name)[0])
        if np.isnan(self._found[name]):
            raise InputError(f"{self.stock} has no {name}: it is never reached, or the stock cannot bear it.")
        if name in _OF_MSY and self.fishery.msy.is_on_cap[0]:
            raise InputError(
                f"{self.stock} has no {name} to fish by, since its yield still rises at the highest F allowed. Give "
                "the rule numbers, or other points such as f_spr40 and ssb_spr40."
            )
        return self._found[name]

    def f(self, given: str | float) -> Point:
        if isinstance(given, str):
            value = self.named(given)
            if not is_rate(given):
                raise InputError(f"an F is needed, and {given} is not one.")
            return value
        highest = self.fishery.rule.max_fishing
        if not (_is_number(given) and 0 <= given <= highest):
            raise InputError(f"an F must be a point's name, or a number from 0 to {highest:.3g}, not {given!r}.")
        return float(given)

    def ssb(self, given: str | float) -> Point:
        if isinstance(given, str):
            value = self.named(given)
            if not is_biomass(given):
                raise InputError(f"a spawning biomass is needed, and {given} is not one.")
            return value
        if not (_is_number(given) and given >= 0):
            raise InputError(f"a spawning biomass must be a point's name, or a number from 0 up, not {given!r}.")
        lowest, highest = self.past_ssb.min(), self.past_ssb.max()
        if given > 0 and not lowest / _UNITS_APART < given < highest * _UNITS_APART:
            raise InputError(
                f"a spawning biomass of {given:g} seems to be in other units, since that of {self.stock} has been "
                f"from {lowest:.3g} to {highest:.3g}. Give it in the model's units and not as a share, or 0 for none."
            )
        return float(given)


@dataclass(frozen=True, eq=False)
class RefittedPoints:
    """Those of each replicate's own fit. A fit that lacks one has failed, and gets that of the fit to the real data."""

    of_real_fit: KnownPoints
    fishery: StockFishery
    failures: np.ndarray
    _found: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def has_failed(self) -> np.ndarray:
        return self.failures != SOUND

    def named(self, name: str) -> Point:
        usual, curve = self.of_real_fit.named(name), self.fishery.year.curve
        if name in ("ssb0", "r0"):
            return getattr(curve, name).copy()
        if name in self.of_real_fit.given:
            return usual
        if name not in self._found:
            own = self.fishery.point(name)
            is_lacking = np.isnan(own) | (self.fishery.msy.is_on_cap if name in _OF_MSY else False)
            self.failures[is_lacking & ~self.has_failed] = LACKS_A_POINT
            self._found[name] = np.where(is_lacking, usual, own)
        return self._found[name].copy()

    def f(self, given: str | float) -> Point:
        checked = self.of_real_fit.f(given)
        return self.named(given) if isinstance(given, str) else checked

    def ssb(self, given: str | float) -> Point:
        checked = self.of_real_fit.ssb(given)
        return self.named(given) if isinstance(given, str) else checked


def _is_number(given: object) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)


def _is_steady(name: str) -> bool:
    return is_computed(name) and name != DYNAMIC and not name.startswith(YEARLY)
