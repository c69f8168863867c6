"""A model's parameters as one vector, and the estimated ones as the coordinates that the optimiser moves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.data.models import Model
from mse.population.backend import Array
from mse.specs.model import ModelSpec
from mse.specs.parameters import (
    BIAS_SHARES,
    FISHING_RATES,
    LAPLACE_TERM,
    YEARS_AHEAD,
    Parameter,
    Values,
    find_parameters,
)
from mse.specs.stock import Recruitment

# Only differences or ratios within these lists matter, so one entry is held at its start.
_RELATIVE = (".values", ".settlement.weights", ".gravity")
_RATE_BOUNDS = (1e-14, 100.0)
_UNDECLARED = (BIAS_SHARES, LAPLACE_TERM, FISHING_RATES)


def _undeclared(model: Model, estimates: Mapping[str, Any]) -> list[Parameter]:
    """What a fit finds beside the declared parameters, at the values in `estimates`."""
    shares = [1.0] * (len(model.spec.year_list) * len(model.spec.stocks))
    found = {
        BIAS_SHARES: Parameter(value=estimates.get(BIAS_SHARES, shares)),
        LAPLACE_TERM: Parameter(value=estimates.get(LAPLACE_TERM, 0.0)),
    }
    if YEARS_AHEAD in estimates:
        found[YEARS_AHEAD] = Parameter(value=estimates[YEARS_AHEAD])
    if FISHING_RATES in estimates:
        has_catch = model.data.catches.ravel() > 0
        found[FISHING_RATES] = Parameter.model_construct(
            start=(has_catch * 0.1).tolist(), bounds=_RATE_BOUNDS, log=True
        )
    return list(find_parameters(found))


def _is_estimated(model: Model, parameter: Parameter) -> np.ndarray:
    if parameter.name == FISHING_RATES:
        return model.data.catches.ravel() > 0
    spec, name = model.spec, parameter.name
    owner, _, key = name.rpartition(".")
    is_given_by_table = model.data.numbers is not None and name.endswith(
        (".recruitment.deviations", ".survival.deviations")
    )
    is_of_another_form = any(name in _of_other_forms(stock.recruitment) for stock in spec.stocks.values())
    estimated = np.full(
        parameter.initial.size, parameter.start is not None and not (is_given_by_table or is_of_another_form)
    )
    is_retention = key == "values" and owner.removeprefix("selectivity.") in spec.retention_curves
    if name.endswith(_RELATIVE) and not name.startswith("parameters.") and not is_retention:
        estimated[parameter.initial.argmax()] = False
    return estimated


def _of_other_forms(recruitment: Recruitment) -> list[str]:
    """The levels of an axis may have different curves, and share these keys."""
    names = [] if recruitment.has_steepness else [recruitment.steepness.name]
    return (
        [*names, recruitment.breakpoint.name]
        if recruitment.breakpoint and recruitment.form != "hockey_stick"
        else names
    )


def deviation_names(spec: ModelSpec) -> set[str]:
    """The estimated parameters that are random effects."""
    lists = [stock.recruitment.deviations for stock in spec.stocks.values()]
    lists += [stock.initial_numbers.deviations for stock in spec.stocks.values() if stock.initial_numbers]
    lists += [stock.survival.deviations for stock in spec.stocks.values() if stock.survival and not spec.data.numbers]
    lists += [drift.deviations for drift in spec.drifts.values()]
    return {name for parameter in lists for name in spec.estimated_behind(parameter)}


def variances_of_deviations(spec: ModelSpec) -> list[Parameter]:
    found: list[Any] = [drift.sd for drift in spec.drifts.values()]
    for stock in spec.stocks.values():
        found += [stock.recruitment.sigma, stock.recruitment.final_sigma, stock.recruitment.autocorrelation]
        found += [stock.initial_numbers.sd] if stock.initial_numbers else []
        found += [stock.survival.sigma] if stock.survival else []
    return [parameter for parameter in found if isinstance(parameter, Parameter)]


def variances_of_data(spec: ModelSpec) -> list[Parameter]:
    found: list[Any] = [fleet.discard_sd for fleet in spec.fleets.values()]
    found += [index.sd for index in spec.series("indices").values()]
    for section in ("age_compositions", "length_compositions"):
        found += [sample.theta for sample in spec.series(section).values()]
    return [parameter for parameter in found if isinstance(parameter, Parameter)]


def variance_parameters(spec: ModelSpec) -> list[Parameter]:
    """Those that say how far the deviations and the data stray."""
    return variances_of_deviations(spec) + variances_of_data(spec)


class Layout:
    """Fixed parameters are in the vector too, so models that differ only in them share one compilation."""

    def __init__(
        self, model: Model, estimates: Mapping[str, Any] | None = None, held: tuple[str, float] | None = None
    ) -> None:
        """The fishing rates are parameters if `estimates` has any. `held` fixes one entry, as a profile does."""
        spec, estimates = model.spec, estimates or {}
        self.declared = spec.declared
        self.has_rates = FISHING_RATES in estimates
        self._undeclared_given = [name for name in _UNDECLARED if name in estimates]
        self.parameters = [parameter for parameter in spec.declared.values() if parameter.link is None]
        self.parameters += _undeclared(model, estimates)
        initials = [parameter.initial for parameter in self.parameters]
        self.initial = np.concatenate([initial.ravel() for initial in initials])
        self.places: dict[str, slice] = {}
        self._shapes: dict[str, tuple[int, ...]] = {}
        self.all_names: list[str] = []
        for parameter, initial in zip(self.parameters, initials, strict=True):
            name, first = parameter.name, len(self.all_names)
            self.places[name] = slice(first, first + initial.size)
            self._shapes[name] = initial.shape
            self.all_names += [f"{name}[{entry + 1}]" for entry in range(initial.size)] if initial.ndim else [name]
        is_free = np.concatenate([_is_estimated(model, parameter) for parameter in self.parameters])
        if held:
            self.initial[self.all_names.index(held[0])] = held[1]
            is_free[self.all_names.index(held[0])] = False

        self.free = np.flatnonzero(is_free)
        all_owners = np.repeat(np.arange(len(initials)), [initial.size for initial in initials])
        self.owners = [self.parameters[owner] for owner in all_owners[self.free]]
        self.names = [self.all_names[entry] for entry in self.free]
        self.is_log = np.array([owner.log for owner in self.owners], dtype=bool)
        self.phases = np.array([owner.phase for owner in self.owners], dtype=int)
        self.bounds = np.array([owner.bounds for owner in self.owners], dtype=float).reshape(-1, 2).T
        self.lower, self.upper = map(self._transformed, self.bounds)
        self.prior_mean = self._transformed(np.array([o.prior.mean if o.prior else 1.0 for o in self.owners]))
        self.prior_precision = np.array([owner.prior.sd**-2 if owner.prior else 0.0 for owner in self.owners])

        self.is_rate = self.belongs_to({FISHING_RATES})
        self.is_deviation = self.belongs_to(deviation_names(spec))
        variances = {name for parameter in variance_parameters(spec) for name in spec.estimated_behind(parameter)}
        self.is_variance = self.belongs_to(variances)

    def belongs_to(self, parameter_names: set[str]) -> np.ndarray:
        """For each coordinate."""
        return np.array([owner.name in parameter_names for owner in self.owners], dtype=bool)

    def _transformed(self, natural: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.log(np.where(self.is_log, natural, 1.0)), natural)

    def position(self, estimates: Mapping[str, Any]) -> np.ndarray:
        """The coordinates nearest to these values. A parameter that they lack takes its start."""
        vector = self.initial.copy()
        for name, place in self.places.items():
            if name in estimates and np.size(estimates[name]) in (1, place.stop - place.start):
                vector[place] = estimates[name]
        return self._transformed(np.clip(vector[self.free], *self.bounds))

    def natural(self, position: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.exp(np.where(self.is_log, position, 0.0)), position)

    def vector(self, position: np.ndarray) -> np.ndarray:
        """Leading axes pass through."""
        vector = np.empty((*position.shape[:-1], len(self.initial)))
        vector[:] = self.initial
        vector[..., self.free] = self.natural(position)
        return vector

    def values(self, vector: Array) -> Values:
        numbers = {name: vector[place].reshape(self._shapes[name]) for name, place in self.places.items()}
        return Values(self.declared, numbers)

    def estimates(self, position: np.ndarray) -> dict[str, Any]:
        numbers = self.values(self.vector(position)).numbers
        names = [name for name, parameter in self.declared.items() if parameter.start is not None]
        return {name: numbers[name].tolist() for name in (*names, *self._undeclared_given)}

    def priors(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each coordinate's negative log prior, and its slope."""
        slope = (position - self.prior_mean) * self.prior_precision
        return slope * (position - self.prior_mean) / 2, slope

    def at_bound(self, position: np.ndarray) -> np.ndarray:
        return np.minimum(position - self.lower, self.upper - position) < 1e-7


def declared_only(estimates: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in estimates.items() if name not in _UNDECLARED}


def with_full_bias_correction(estimates: Mapping[str, Any]) -> dict[str, Any]:
    """As in the model itself. Only a point estimate needs less."""
    return {name: value for name, value in estimates.items() if name not in (BIAS_SHARES, LAPLACE_TERM)}
