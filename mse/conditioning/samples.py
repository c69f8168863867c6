"""The ages and lengths that a model expects in a sample from fleets or from a survey."""

from typing import Any, NamedTuple

from mse.data.arrays import SeriesKey
from mse.population.backend import Array
from mse.population.biology import logistic
from mse.population.history import History, available_to
from mse.population.model import Population
from mse.specs.fishery import LengthComposition, Sample
from mse.specs.model import ALL_STOCKS


class Source(NamedTuple):
    """The fish of one stock that one fleet or survey meets in the sampled years, and what it selects."""

    stock: str
    timing: float
    met: Array  # [year, sex, age]
    at_age: Array
    at_length: Array | None
    age_factor: Array = 1.0  # multiplies `at_length`

    @property
    def by_age_and_length(self) -> tuple[Array, Array]:
        """The two factors whose product it selects."""
        return (self.at_age, 1.0) if self.at_length is None else (self.age_factor, self.at_length)


def sources(population: Population, history: History, key: SeriesKey, sample: Sample, data: Any) -> list[Source]:
    name, stock = key

    def sampled(by_year: Array) -> Array:
        return population.be.take(by_year, data.rows)

    fleets, survey = population.spec.source_of(name, sample)
    if survey is not None:
        index = population.spec.indices[survey][stock]
        selections = population.index_selections(index, stock)

        def with_gear(by_gear: list[Array]) -> Array:
            return sum(data.gear[:, gear, None, None] * sampled(one) for gear, one in enumerate(by_gear))

        at_age = with_gear([one.at_age for one in selections])
        at_length = None if selections[0].at_length is None else with_gear([one.at_length for one in selections])
        age_factor = with_gear(
            [one.age_factor if one.age_factor is not None else 0 * one.at_age + 1 for one in selections]
        )
        met = sampled(available_to(population, history, index, stock))
        return [Source(stock, index.time_of_year, met, at_age, at_length, age_factor if index.fleet else 1.0)]
    found = []
    for position, unit in enumerate(population.units):
        if unit.fleet in fleets and stock in (unit.stock, *ALL_STOCKS):
            regions = population.regions_of(population.spec.fleets[unit.fleet].regions)[:, None, :, None]
            exposed = (history.exposed[:, population.stocks.index(unit.stock)] * regions).sum(axis=2)
            # The tiny rate keeps a composition defined in a year with samples but no recorded catch.
            met = exposed * (history.rates[:, position, None, None] + 1e-12) * population.sex_mask(unit)
            selected = population.part_of_catch(unit.fleet, unit.stock, sample.part)
            age_factor = 1.0 if selected.age_factor is None else sampled(selected.age_factor)
            at_length = None if selected.at_length is None else sampled(selected.at_length)
            found.append(Source(unit.stock, 0.5, sampled(met), sampled(selected.at_age), at_length, age_factor))
    return found


def lengths_at_age(population: Population, source: Source, sample: Sample) -> Array:
    """[sex, age, length], with any retention of small fish by the net (2008 B.7 and B.8)."""
    declared = sample if isinstance(sample, LengthComposition) else LengthComposition()
    timing = source.timing if declared.growth_timing is None else declared.growth_timing
    matrix = population.biology[source.stock].lengths_at_age(timing)
    if declared.retention is None:
        return matrix
    half, width = population.values[declared.retention.half], population.values[declared.retention.width]
    retained = (matrix + 1e-30) * logistic(population.be, population.spec.length_midpoints, half, width)
    return retained / retained.sum(axis=-1, keepdims=True)


def at_age(found: list[Source]) -> Array:
    return sum(source.met * source.at_age for source in found)


def at_length(population: Population, found: list[Source], sample: Sample) -> Array:
    """[year, sex, length]."""
    total = 0
    for source in found:
        by_age, by_length = source.by_age_and_length
        matrix = lengths_at_age(population, source, sample)
        total = total + population.be.xp.einsum("yxa,xal->yxl", source.met * by_age, matrix) * by_length
    return total


def at_age_and_length(population: Population, found: list[Source], sample: Sample) -> Array:
    """[year, sex, age, length]."""
    total = 0
    for source in found:
        by_age, by_length = source.by_age_and_length
        selected = (source.met * by_age)[..., None] * (1.0 if source.at_length is None else by_length[:, :, None])
        total = total + selected * lengths_at_age(population, source, sample)
    return total
