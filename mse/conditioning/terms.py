"""What the parts of the objective have in common."""

from typing import NamedTuple

from mse.population.backend import Array

Term = tuple[str, str, str]  # component, series, stock


class Aids(NamedTuple):
    """Changes to the objective that help a search or an integral along. A fit is an optimum with the defaults."""

    catch_sd: Array = 0.001  # the least error of a log catch, where the fishing rates are parameters
    integral: Array = 0.0  # 1 for a density that is to be integrated or sampled
    pulled_stock: Array = -1.0  # the position of a stock whose last SSB/K is pulled toward `pulled_to`
    pulled_to: Array = 1.0


NO_AIDS = Aids()
# At the optimum the catches are still taken to about 0.1%, and the objective is a hundred times less stiff.
LOOSE_CATCHES = Aids(catch_sd=0.01)
POSTERIOR = LOOSE_CATCHES._replace(integral=1.0)
