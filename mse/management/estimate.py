"""What an assessment tells a procedure about one stock."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

ESTIMATE = "estimate"  # in a procedure's `asks_for`
Point = float | np.ndarray  # one for each replicate, where each has its own fit


class Estimate(ABC):
    """A stock as it is thought to be at the start of `year`, with the short-term forecast that follows from that.

    An F is the stock's own, as in the results, and includes any bycatch. A catch is what a TAC counts. Each is one
    number, or one for each replicate.
    """

    stock: str
    year: int

    @property
    @abstractmethod
    def numbers(self) -> np.ndarray:
        """[age, replicate], over all sexes and regions. The youngest are the recruits that the forecast assumes."""

    @property
    def has_failed(self) -> np.ndarray:
        """True for each replicate in which this year's fit failed, so that the last good one stands in for it."""
        return np.zeros(self.numbers.shape[1], dtype=bool)

    @abstractmethod
    def point(self, name: str) -> Point:
        """A reference point, such as `f_msy`, `ssb0` or one of the model's own."""

    @abstractmethod
    def f_point(self, given: str | float) -> Point:
        """The F that a rule's parameter stands for, as a point's name or a number. One that is no F is refused."""

    @abstractmethod
    def ssb_point(self, given: str | float) -> Point:
        """The same, for a spawning biomass."""

    @abstractmethod
    def ssb(self, f: ArrayLike = 0.0) -> np.ndarray:
        """This year's spawning biomass. `f` matters only if some fishing comes before spawning."""

    @abstractmethod
    def catch(self, f: ArrayLike) -> np.ndarray:
        """This year's, at this F."""

    @abstractmethod
    def f_for(self, catch: ArrayLike) -> np.ndarray:
        """The F that takes this catch, or else the highest that is allowed."""

    @abstractmethod
    def f_leaving(self, ssb: ArrayLike) -> np.ndarray:
        """The highest F that, this year and next, leaves this spawning biomass next year. If none does, the lowest."""

    @abstractmethod
    def after(self, f: ArrayLike) -> "Estimate":
        """The stock at the start of next year, after a year at this F."""
