"""Process error in future survival."""

from typing import NamedTuple

import numpy as np

from mse.population.lognormal import lognormal_bias
from mse.projection.noise import lognormal
from mse.projection.outlook import Outlook
from mse.projection.streams import Streams


class SurvivalPlan(NamedTuple):
    stock: str
    sigma: float
    bias_correction: bool

    @property
    def has_error(self) -> bool:
        return isinstance(self.sigma, np.ndarray) or self.sigma > 0  # an array, if it is drawn

    def multipliers(self, streams: Streams, year: int, ages: int) -> np.ndarray:
        """[age after the youngest, replicate]: of the numbers at the start of the year, in all sexes and regions."""
        errors = np.array([streams.normals(f"survival {self.stock} {age}", year) for age in range(1, ages)])
        return lognormal(errors, self.sigma, -lognormal_bias(self.sigma, self.bias_correction))


def plan_survival(outlook: Outlook, stock: str) -> SurvivalPlan:
    declared, sigma = outlook.om.spec.stocks[stock].survival, outlook.future.survival_sigma
    if sigma is None:
        sigma = float(outlook.om.values[declared.sigma]) if declared else 0.0
    return SurvivalPlan(stock, sigma, declared is None or declared.bias_correction)
