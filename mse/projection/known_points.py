"""The reference points that an estimate of a stock comes with, and the checks on those that a rule is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from mse.errors import InputError, suggest
from mse.population.reference_points import SteadyFishery
from mse.specs.points import DYNAMIC, EXAMPLES, YEARLY, is_biomass, is_computed, is_rate

_UNITS_APART = 100  # a biomass this many times beyond all those of the stock's history is in other units


@dataclass(frozen=True, eq=False)
class KnownPoints:
    """Each is worked out when it is first asked for."""

    stock: str
    position: int
    fishery: SteadyFishery
    given: Mapping[str, float]  # K, R0, and those of the model's file
    past_ssb: np.ndarray
    _found: dict[str, float] = field(default_factory=dict)

    def named(self, name: str) -> float:
        if name in self.given:
            return self.given[name]
        if not _is_steady(name):
            known = list(dict.fromkeys([*self.given, *filter(_is_steady, EXAMPLES)]))
            raise InputError(f"an estimate has no reference point '{name}'. {suggest(name, known)}")
        if name not in self._found:
            self._found[name] = float(self.fishery.point(name)[self.position])
        if np.isnan(self._found[name]):
            raise InputError(f"{self.stock} has no {name}: it is never reached, or the stock cannot bear it.")
        if name in ("msy", "f_msy", "ssb_msy") and self.fishery.msy.is_on_cap[self.position]:
            raise InputError(
                f"{self.stock} has no {name} to fish by, since its yield still rises at the highest F allowed. Give "
                "the rule numbers, or other points such as f_spr40 and ssb_spr40."
            )
        return self._found[name]

    def f(self, given: str | float) -> float:
        if isinstance(given, str):
            value = self.named(given)
            if not is_rate(given):
                raise InputError(f"an F is needed, and {given} is not one.")
            return value
        highest = self.fishery.rule.max_fishing
        if not (_is_number(given) and 0 <= given <= highest):
            raise InputError(f"an F must be a point's name, or a number from 0 to {highest:.3g}, not {given!r}.")
        return float(given)

    def ssb(self, given: str | float) -> float:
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


def _is_number(given: object) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)


def _is_steady(name: str) -> bool:
    return is_computed(name) and name != DYNAMIC and not name.startswith(YEARLY)
