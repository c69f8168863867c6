"""How each series of ages or lengths will be sampled: from which fish, how many, and with what error."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mse.conditioning import samples
from mse.conditioning.likelihood import adjusted_lognormal_variance
from mse.data.arrays import CompositionData
from mse.data.models import Model
from mse.management.compositions import LENGTHS, SECTIONS, SampleKey, SampleRecord, YearsSample
from mse.management.observations import CATCH_LAG
from mse.population.backend import NUMPY
from mse.population.model import Population
from mse.population.selectivity import Selection
from mse.projection.outlook import Outlook
from mse.projection.schedule import age_shifts
from mse.projection.surveys import missing_years
from mse.specs.fishery import CatchPart, Composition
from mse.specs.model import ALL_STOCKS

RECENT_YEARS = 5  # a series goes on if it was sampled in so many last years, and keeps their mean size


class FromFleet(NamedTuple):
    """One of the model's units. A key [sex, age, bin] puts the fish that it catches into the sample's bins."""

    unit: int
    stock: int
    part: CatchPart
    key: np.ndarray
    key_over_quota: np.ndarray  # of fish that are all thrown back


class FromSurvey(NamedTuple):
    stock: int
    timing: float
    selected: np.ndarray  # [sex, region, age]
    key: np.ndarray


@dataclass(frozen=True, eq=False)
class SamplePlan:
    """The dicts have the years in which a sample is taken."""

    real: SampleRecord
    by_sex: bool
    sources: dict[int, list[FromFleet] | list[FromSurvey]]
    sizes: dict[int, float]  # NaN where the likelihood counts no fish
    concentrations: dict[int, float]  # of the Dirichlet about the true proportions; infinite where there is none


def real_samples(model: Model, kinds: Collection[str]) -> list[SampleRecord]:
    records = []
    for kind in (kind for kind in SECTIONS if kind in kinds):
        for (name, stock), entry in model.spec.series(SECTIONS[kind]).items():
            data: CompositionData = getattr(model.data, SECTIONS[kind])[name, stock]
            survey = model.spec.source_of(name, entry)[1]
            sizes = data.sample_size if entry.counts_fish else np.full(len(data.rows), np.nan)
            by_year = zip(model.spec.year_list[data.rows].tolist(), data.proportions, sizes, strict=True)
            records.append(
                SampleRecord(
                    key=SampleKey(kind, name, stock),
                    bins=data.bins,
                    lag=CATCH_LAG if survey is None else model.spec.indices[survey][stock].years_late,
                    is_of_catch=survey is None,
                    samples={year: YearsSample(shares[..., None], np.array([size])) for year, shares, size in by_year},
                )
            )
    return records


class _Series(NamedTuple):
    key: SampleKey
    entry: Composition
    data: CompositionData

    def key_of(self, population: Population, stock: str, timing: float, selected: Selection) -> np.ndarray:
        """[sex, age, bin]: what the likelihood expects in each bin, for each fish of an age that is selected."""
        at_age = selected.at_age[0]
        if self.key.kind != LENGTHS:
            return np.broadcast_to(self.data.pooling, (len(at_age), *self.data.pooling.shape))
        source = samples.Source(stock, timing, met=1.0, at_age=at_age, at_length=None)
        lengths = samples.lengths_at_age(population, source, self.entry)
        if selected.at_length is None:
            return lengths @ self.data.pooling
        lengths = lengths * selected.at_length[0][:, None]
        age_factor = 1.0 if selected.age_factor is None else selected.age_factor[0]
        # A trial may shift the fishery to ages that it does not now select.
        per_fish = np.where(at_age > 0, age_factor / np.maximum(at_age, 1e-200), 1 / (lengths.sum(axis=-1) + 1e-200))
        return (lengths * per_fish[..., None]) @ self.data.pooling

    def from_fleets(self, population: Population, fleets: list[str]) -> list[FromFleet]:
        found = []
        for position, (stock, fleet, _) in enumerate(population.units):
            if fleet in fleets and self.key.stock in (stock, *ALL_STOCKS):
                part = self.entry.part or population.spec.fleets[fleet].recorded
                key = self.key_of(population, stock, 0.5, population.part_of_catch(fleet, stock, part))
                key_of_all = self.key_of(population, stock, 0.5, population.fleet_selection(fleet, stock))
                found.append(FromFleet(position, population.stocks.index(stock), part, key, key_of_all))
        return found

    def from_survey(self, outlook: Outlook, population: Population, survey: str, row: int) -> list[FromSurvey]:
        stock = self.key.stock
        index = population.spec.indices[survey][stock]
        older_by = age_shifts(outlook, index.fleet, stock)[row] if index.fleet else 0
        usual = population.index_selections(index, stock)[index.projected_gear_position]
        shifted = population.index_selections(index, stock, older_by)[index.projected_gear_position]
        regions = outlook.om.population.index_regions(index)[-1]
        selected = shifted.at_age[0][:, None] * regions[:, None]
        key = self.key_of(population, stock, index.time_of_year, usual)
        return [FromSurvey(population.stocks.index(stock), index.time_of_year, selected, key)]


def _size_and_concentration(
    outlook: Outlook, series: _Series, real: SampleRecord, factor: float
) -> tuple[float, float]:
    """Those that the series' likelihood assumes. `factor` multiplies the number of fish, or divides the variance."""
    om, entry = outlook.om, series.entry
    if not entry.counts_fish:
        # The log of a Dirichlet's proportion p has the adjusted lognormal's variance, sigma^2 / p.
        expected = om.evaluation.expected[SECTIONS[series.key.kind], *series.key[1:]]
        fitted = series.data.proportions * series.data.used[:, None, None]
        return np.nan, factor / max(adjusted_lognormal_variance(NUMPY, fitted, expected), entry.min_sd**2)
    recent = [sample.size[0] for year, sample in real.samples.items() if year >= outlook.start - RECENT_YEARS]
    size = max(round(factor * float(np.mean(recent))), 1)
    return size, np.inf if entry.theta is None else float(om.values[entry.theta]) * size


def _sampled_years(outlook: Outlook, real: SampleRecord, survey: str | None) -> dict[int, float]:
    """With the trial's multiplier of each sample's size."""
    _, name, stock = real.key
    has_ended = max(real.samples, default=-np.inf) < outlook.start - RECENT_YEARS
    if has_ended or (survey is not None and not outlook.om.spec.indices[survey][stock].future):
        return {}
    missing = set() if survey is None else missing_years(outlook, {"series": survey, "stocks": stock})
    factors = outlook.multiplier(outlook.future.sample_size, samples=name, stocks=stock)
    by_year = zip(outlook.years.tolist(), factors.tolist(), strict=True)
    return {year: factor for year, factor in by_year if factor > 0 and year not in missing}


def _plan(outlook: Outlook, real: SampleRecord) -> SamplePlan:
    (kind, name, stock), spec = real.key, outlook.om.spec
    entry = spec.series(SECTIONS[kind])[name, stock]
    series = _Series(real.key, entry, getattr(outlook.om.model.data, SECTIONS[kind])[name, stock])
    real = replace(real, samples={year: sample for year, sample in real.samples.items() if year < outlook.start})
    fleets, survey = spec.source_of(name, entry)

    plan = SamplePlan(real, entry.by_sex, sources={}, sizes={}, concentrations={})
    for year, factor in _sampled_years(outlook, real, survey).items():
        population = outlook.population_in(year, outlook.future.biology)
        if survey is None:
            plan.sources[year] = series.from_fleets(population, fleets)
        else:
            plan.sources[year] = series.from_survey(outlook, population, survey, year - outlook.start)
        plan.sizes[year], plan.concentrations[year] = _size_and_concentration(outlook, series, real, factor)
    return plan


def plan_samples(outlook: Outlook) -> list[SamplePlan]:
    """Only those of the kinds that some procedure of the run asks for."""
    return [_plan(outlook, real) for real in real_samples(outlook.om.model, outlook.asked_for)]
