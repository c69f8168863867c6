"""Turns the truth into observations, and holds each back until its lag has passed."""

import math
from typing import Any, NamedTuple

import numpy as np

from mse.data.arrays import SeriesKey
from mse.management.controls import Controls
from mse.management.observations import CATCH_LAG, Extras, Observations
from mse.management.record import Record
from mse.projection.noise import Noise, lognormal
from mse.projection.plan import Plan
from mse.projection.streams import Streams

_SMALLEST_ABUNDANCE = 1e-200  # a collapsed stock still gives an index with a logarithm


class _Waiting(NamedTuple):
    """An observation that has been made, and that the procedure may not see yet."""

    record: Record
    year: int
    value: Any  # a real number, or one for each replicate
    gear: str = ""


class Observer:
    """`index` holds each projected series [year, replicate] from `first_year`, and is whole after `finish`."""

    def __init__(self, plan: Plan, streams: Streams) -> None:
        self._plan, self._names = plan, plan.fleets.for_controls()
        self._first_advice: int | None = None
        simulated_past = [year for series in plan.series.values() for year in series.past_abundance]
        self.first_year = min([plan.years[0], *simulated_past])

        replicates, years = len(streams.replicates), plan.years[-1] + 1 - self.first_year
        source = f"the model {plan.model}"
        self.index = {key: np.empty((years, replicates)) for key in plan.series}
        self._indices = {
            key: Record(" of ".join(key), replicates, real.lag, source, self.index.get(key), self.first_year)
            for key, real in plan.real_series.items()
        }
        self._catches: dict[str | None, Record] = {}
        for stock in (*plan.stocks, None):
            name, rows = f"the catch of {stock or 'all stocks'}", np.empty((years, replicates))
            self._catches[stock] = Record(name, replicates, CATCH_LAG, source, rows, self.first_year)
        self._noise = {
            key: Noise(streams, series.mixture, series.autocorrelation, series.last_error)
            for key, series in plan.series.items()
        }

        self._waiting: list[_Waiting] = []
        for key, real in plan.real_series.items():
            for year, (value, gear) in real.observations.items():
                self._waiting.append(_Waiting(self._indices[key], year, value, gear))
        for year, catches in plan.past_catches.items():
            self.report_catch(year, catches)
        for key, series in plan.series.items():
            for year, abundance in series.past_abundance.items():
                self.survey(key, year, np.full(replicates, abundance))

    def report_catch(self, year: int, by_stock: Any) -> None:
        total = sum(by_stock[1:], by_stock[0])
        for record, catch in zip(self._catches.values(), [*by_stock, total], strict=True):
            self._waiting.append(_Waiting(record, year, catch))

    def survey(self, key: SeriesKey, year: int, abundance: np.ndarray) -> None:
        """Observe a year's index, unless it is real or missing."""
        series, noise = self._plan.series[key], self._noise[key]
        row = self.index[key][year - self.first_year]
        if series.power[year] != 1:
            abundance = series.pivot * (abundance / series.pivot) ** series.power[year]
        if abundance.min() < _SMALLEST_ABUNDANCE:
            abundance = np.maximum(abundance, _SMALLEST_ABUNDANCE)
        if year not in series.sd:
            row[:] = value = self._plan.real_series[key].observations.get(year, [np.nan])[0]
            if value > 0 and np.all(series.usual_sd > 0):
                noise.last = (year, np.log(value / (series.catchability[year] * abundance)) / series.usual_sd)
            return
        errors = noise.draw(year)  # in a year with no survey too, so that a gap changes no later value
        if year in series.missing:
            row[:] = np.nan
            return
        observed = lognormal(errors, series.sd[year], np.log(series.catchability[year]))
        observed *= abundance
        self._waiting.append(_Waiting(self._indices[key], year, observed, series.gear))

    def _release(self, year: float) -> None:
        waiting, self._waiting = self._waiting, []
        for entry in waiting:
            if entry.year + entry.record.lag <= year:
                entry.record.add(entry.year, entry.value, entry.gear)
            else:
                self._waiting.append(entry)

    def finish(self) -> None:
        self._release(math.inf)

    def observations(self, year: int, tac: np.ndarray, controls: Controls | None, extras: Extras) -> Observations:
        self._release(year)
        self._first_advice = year if self._first_advice is None else self._first_advice
        return Observations(
            year=year,
            tac=tac,
            indices=self._indices,
            catches=self._catches,
            series=list(self._plan.series),
            first_year=self._first_advice,
            names=self._names,
            controls=controls,
            extras=extras,
        )
