"""How well a history fits the data: the negative log-likelihood, term by term, with what each term expected."""

from typing import NamedTuple

import numpy as np

from mse.conditioning import samples
from mse.conditioning.catches import catch_terms
from mse.conditioning.penalties import penalties
from mse.conditioning.terms import NO_AIDS, Aids, Term
from mse.data.arrays import SeriesKey
from mse.population.backend import Array, Backend
from mse.population.history import History, index_abundance, numbers_at, taken_by_unit
from mse.population.model import Population
from mse.specs.fishery import Composition, Index
from mse.specs.model import ALL_STOCKS

_FLOOR = 1e-12  # keeps the log of an expected proportion finite
_CATCHABILITY_PENALTY_SD = 0.02


class IndexFit(NamedTuple):
    catchability: Array
    abundance: Array  # [year, gear], for every year of the model
    expected: Array  # for each observation
    residuals: Array
    variance: Array


class FittedErrors(NamedTuple):
    years: np.ndarray
    residuals: np.ndarray
    variance: np.ndarray


class Evaluation(NamedTuple):
    terms: dict[Term, Array]
    indices: dict[SeriesKey, IndexFit]
    expected: dict[Term, Array]  # for samples, in the shape of their data


def combined_cpue(catches: Array, catch_rates: Array) -> Array:
    """CPUE of several stocks together: their catch over the effort that each stock's share of it took.

    This is the two-zone model (2006 B14 to B20), with its four parameters reduced to the two that data can tell.
    """
    return catches.sum(axis=0) / (catches / catch_rates).sum(axis=0)


def _abundance(population: Population, history: History, index: Index, stock: str) -> Array:
    if stock not in ALL_STOCKS:
        return index_abundance(population, history, index, stock)
    xp, catches, rates = population.be.xp, [], []
    for name, catchability in index.stock_catchability.items():
        belongs = np.array([(unit.stock, unit.fleet) == (name, index.fleet) for unit in population.units], dtype=float)
        catches.append((population.data.catches @ belongs)[:, None] + _FLOOR)
        rates.append(population.values[catchability] * index_abundance(population, history, index, name))
    return combined_cpue(xp.stack(catches), xp.stack(rates))


def fitted_errors(population: Population, key: SeriesKey, fit: IndexFit) -> FittedErrors:
    """Those of the values that were fitted. Values after `data.until` would show the model's error too."""
    data = population.data.indices[key]
    is_used = data.used > 0
    return FittedErrors(population.spec.year_list[data.rows[is_used]], fit.residuals[is_used], fit.variance[is_used])


def fit_index(population: Population, history: History, key: SeriesKey) -> IndexFit:
    """Catchability is a parameter if it is declared, and otherwise its closed-form estimate (2006 B23)."""
    xp, index, data = population.be.xp, population.spec.indices[key[0]][key[1]], population.data.indices[key]
    abundance = _abundance(population, history, index, key[1])
    seen = (population.be.take(abundance, data.rows) * data.gear).sum(axis=1)
    variance = data.sampling_variance + population.values[index.sd] ** 2
    if index.catchability is not None:
        catchability = population.values[index.catchability]
    elif key[1] in ALL_STOCKS:
        catchability = 1.0
    else:
        precision = (data.used + _FLOOR) / variance
        catchability = xp.exp((precision * xp.log(data.values / seen)).sum() / (precision.sum() + 1e-300))
    return IndexFit(catchability, abundance, catchability * seen, xp.log(data.values / (catchability * seen)), variance)


def adjusted_lognormal_variance(be: Backend, observed: Array, expected: Array) -> Array:
    """The estimate of sigma squared (2006 B29). Observed zeros are left out."""
    xp, seen = be.xp, observed > 0
    squares = observed * xp.log(xp.where(seen, observed, 1.0) / (expected + _FLOOR)) ** 2
    return squares.sum() / xp.maximum(seen.sum(), 1)


def adjusted_lognormal(be: Backend, observed: Array, expected: Array, min_sd: float) -> Array:
    """2006 B27, at the estimate of sigma.

    Without a floor on sigma, a model could gain without limit by fitting one short series exactly.
    """
    xp, seen, estimate = be.xp, observed > 0, adjusted_lognormal_variance(be, observed, expected)
    variance = xp.maximum(estimate, min_sd**2)
    return (seen.sum() * (xp.log(variance) + estimate / variance) - xp.log(xp.where(seen, observed, 1.0)).sum()) / 2


def multinomial(be: Backend, counts: Array, expected_counts: Array) -> Array:
    """Zero for a perfect fit (2014 B.41)."""
    return (counts * be.xp.log(be.xp.where(counts > 0, counts, 1.0) / (expected_counts + _FLOOR))).sum()


def dirichlet_multinomial(be: Backend, proportions: Array, expected: Array, size: Array, theta: Array) -> Array:
    """For each year's sample [year, sex, bin] of `size` fish (Thorson et al. 2017, Fisheries Research 192)."""
    log_gamma = be.log_gamma
    counts = proportions * size[:, None, None]
    prior_counts = (expected + _FLOOR) * (theta * size)[:, None, None]
    by_bin = log_gamma(counts + prior_counts) - log_gamma(prior_counts) - log_gamma(counts + 1)
    return log_gamma(size + theta * size) - log_gamma(theta * size) - log_gamma(size + 1) - by_bin.sum(axis=(1, 2))


def effective_size(population: Population, sample: Composition, size: Array) -> Array:
    """The size of a multinomial sample that is as precise."""
    if sample.theta is None:
        return size
    theta = population.values[sample.theta]
    return (1 + theta * size) / (1 + theta)


def _as_recorded(numbers: Array, sexes_recorded: int) -> Array:
    return numbers if sexes_recorded == numbers.shape[1] else numbers.sum(axis=1, keepdims=True)


def _indices(population: Population, history: History, result: Evaluation) -> None:
    xp = population.be.xp
    for key, index in population.spec.series("indices").items():
        fit = result.indices[key] = fit_index(population, history, key)
        each = xp.log(fit.variance) / 2 + fit.residuals**2 / (2 * fit.variance)
        total = index.weight * (population.data.indices[key].used * each).sum()
        result.terms["cpue" if index.fleet else "survey", *key] = total
        if index.max_catchability is not None:
            excess = xp.maximum(fit.catchability / index.max_catchability - 1, 0)
            result.terms["catchability_limit", *key] = (excess / _CATCHABILITY_PENALTY_SD) ** 2  # 2014 B.34


def _discards(population: Population, history: History, result: Evaluation) -> None:
    if not population.data.discards:
        return
    xp, by_unit = population.be.xp, taken_by_unit(history, population.measured("discards"))
    for (fleet, stock), data in population.data.discards.items():
        belongs = np.array([(unit.fleet, unit.stock) == (fleet, stock) for unit in population.units], dtype=float)
        expected = result.expected["discards", fleet, stock] = population.be.take(by_unit @ belongs, data.rows) + 1e-30
        variance = data.sampling_variance + population.values[population.spec.fleets[fleet].discard_sd] ** 2
        each = xp.log(variance) / 2 + xp.log(data.values / expected) ** 2 / (2 * variance)
        result.terms["discards", fleet, stock] = (data.used * each).sum()


def log_catchability_precision(population: Population, result: Evaluation) -> Array:
    """What it adds to the objective to integrate out the closed-form catchabilities, in place of maximising them."""
    xp, total = population.be.xp, 0.0
    for key, index in population.spec.series("indices").items():
        if index.catchability is None and key[1] not in ALL_STOCKS and index.weight:
            precision = (population.data.indices[key].used / result.indices[key].variance).sum()
            total += xp.log(precision + _FLOOR) / 2
    return total


def _compositions(population: Population, history: History, result: Evaluation, axis: str) -> None:
    be, section = population.be, f"{axis}_compositions"
    for key, sample in population.spec.series(section).items():
        data = getattr(population.data, section)[key]
        found = samples.sources(population, history, key, sample, data)
        numbers = samples.at_age(found) if axis == "age" else samples.at_length(population, found, sample)
        numbers = _as_recorded(numbers, data.proportions.shape[1]) @ data.pooling
        expected = result.expected[section, *key] = numbers / numbers.sum(axis=(1, 2), keepdims=True)
        observed = data.proportions * data.used[:, None, None]
        if sample.likelihood == "multinomial":
            size = data.sample_size[:, None, None]
            result.terms[section, *key] = sample.weight * multinomial(be, observed * size, expected * size)
        elif sample.likelihood == "dirichlet_multinomial":
            theta = population.values[sample.theta]
            by_year = dirichlet_multinomial(be, data.proportions, expected, data.sample_size, theta)
            result.terms[section, *key] = sample.weight * (data.used * by_year).sum()
        else:
            result.terms[section, *key] = sample.weight * adjusted_lognormal(be, observed, expected, sample.min_sd)


def _age_length_keys(population: Population, history: History, result: Evaluation) -> None:
    """Ages as read, given length (2014 B.41 and B.42)."""
    be, section = population.be, "age_length_keys"
    for key, sample in population.spec.series(section).items():
        data = population.data.age_length_keys[key]
        true = samples.at_age_and_length(population, samples.sources(population, history, key, sample, data), sample)
        true = _as_recorded(true, data.counts.shape[1])
        read = be.xp.einsum("yxal,yar->yxrl", true / true.sum(axis=(1, 2, 3), keepdims=True) + 1e-15, data.reading)
        aged = data.counts.sum(axis=2, keepdims=True)
        expected = result.expected[section, *key] = aged * read / read.sum(axis=2, keepdims=True)
        counts = data.counts * data.used[:, None, None, None]
        result.terms[section, *key] = sample.weight * multinomial(be, counts, expected)


def _regional_averages(population: Population, history: History, result: Evaluation) -> None:
    """Mean abundance by region, and mean length composition within each (2017 equations 1 to 6)."""
    be, xp, spec = population.be, population.be.xp, population.spec
    for key, entry in spec.series("regional_averages").items():
        data, index = population.data.regional_averages[key], spec.indices[entry.survey][key[1]]
        rows = slice(entry.years[0] - spec.years[0], entry.years[1] - spec.years[0] + 1)
        selected = population.index_selections(index, key[1])[0]
        lengths = population.biology[key[1]].lengths_at_age(index.time_of_year)
        by_cell = selected.at_age[rows, :, :, None] if selected.at_length is None else selected.at_length[rows, :, None]
        if selected.at_length is not None and selected.age_factor is not None:
            by_cell = by_cell * selected.age_factor[rows, :, :, None]
        present = numbers_at(population, history, key[1], index.time_of_year)[rows]
        numbers = xp.einsum("yxra,yxal->yrl", present, lengths * by_cell) @ data.pooling + 1e-30
        abundance = numbers.sum(axis=2).mean(axis=0)
        shares = (numbers / numbers.sum(axis=2, keepdims=True)).mean(axis=0)
        observed = data.numbers.sum(axis=1)
        has_data = observed > 0
        gaps = xp.log(xp.where(has_data, observed, 1.0) / abundance)
        log_q = (gaps * has_data).sum() / has_data.sum()
        variance = ((gaps - log_q) ** 2 * has_data).sum() / has_data.sum()
        result.expected["regional_averages", *key] = xp.exp(log_q) * abundance[:, None] * shares
        result.terms["regional_abundance", *key] = (
            entry.abundance_weight * has_data.sum() * (xp.log(variance + entry.min_sd**2) + 1) / 2
        )
        proportions = data.numbers / xp.where(has_data, observed, 1.0)[:, None]
        result.terms["regional_lengths", *key] = entry.length_weight * adjusted_lognormal(
            be, proportions, shares, entry.min_sd
        )


def evaluate(population: Population, history: History, aids: Aids = NO_AIDS) -> Evaluation:
    """Every term but the parameters' priors."""
    result = Evaluation({}, {}, {})
    _indices(population, history, result)
    _discards(population, history, result)
    _compositions(population, history, result, "age")
    _compositions(population, history, result, "length")
    _age_length_keys(population, history, result)
    _regional_averages(population, history, result)
    result.terms.update(catch_terms(population, history, aids))
    result.terms.update(penalties(population, history))
    return result
