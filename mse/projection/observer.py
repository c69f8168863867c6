"""Turns the truth into observations, and holds each back until its lag has passed."""

import math
from typing import Any

import numpy as np

from mse.data.arrays import SeriesKey
from mse.management.observations import CATCH_LAG, Observations
from mse.management.record import Record
from mse.projection.noise import Noise, lognormal
from mse.projection.plan import Plan
from mse.projection.streams import Streams

_SMALLEST_ABUNDANCE = 1e-200  # a collapsed stock still gives an index with a logarithm


class Observer:
    """`index` holds each projected series [year, replicate] from `first_year`, and is whole after `finish`."""

    def __init__(self, plan: Plan, streams: Streams) -> None:
        self._plan, count, source = plan, len(streams.replicates), f"the model {plan.model}"
        self._first_advice: int | None = None
        self.first_year = min([plan.years[0], *(year for own in plan.series.values() for year in own.past_abundance)])
        rows = np.empty((len(plan.series) + len(plan.stocks) + 1, plan.years[-1] + 1 - self.first_year, count))
        self.index = dict(zip(plan.series, rows, strict=False))
        self._indices = {
            key: Record(" of ".join(key), count, real.lag, source, self.index.get(key), self.first_year)
            for key, real in plan.real_series.items()
        }
        self._catches: dict[str | None, Record] = {
            stock: Record(f"the catch of {stock or 'all stocks'}", count, CATCH_LAG, source, own, self.first_year)
            for stock, own in zip((*plan.stocks, None), rows[len(plan.series) :], strict=True)
        }
        self._waiting: list[tuple[Record, int, Any, str]] = [
            (self._indices[key], year, value, gear)
            for key, real in plan.real_series.items()
            for year, (value, gear) in real.observations.items()
        ]
        self._noise = {
            key: Noise(streams, f"index {key}", series.autocorrelation, series.last_error)
            for key, series in plan.series.items()
        }
        for year, catches in plan.past_catches.items():
            self.report_catch(year, catches)
        for key, series in plan.series.items():
            for year, abundance in series.past_abundance.items():
                self.survey(key, year, np.full(count, abundance))

    def report_catch(self, year: int, by_stock: Any) -> None:
        rows = [*by_stock, sum(by_stock[1:], by_stock[0])]
        self._waiting += [(record, year, row, "") for record, row in zip(self._catches.values(), rows, strict=True)]

    def survey(self, key: SeriesKey, year: int, abundance: np.ndarray) -> None:
        """Observe a year's index, unless it is real or missing."""
        series, noise, row = self._plan.series[key], self._noise[key], self.index[key][year - self.first_year]
        if series.power[year] != 1:
            abundance = series.pivot * (abundance / series.pivot) ** series.power[year]
        if abundance.min() < _SMALLEST_ABUNDANCE:
            abundance = np.maximum(abundance, _SMALLEST_ABUNDANCE)
        if year not in series.sd:
            row[:] = value = self._plan.real_series[key].observations.get(year, [np.nan])[0]
            if value > 0 and series.usual_sd > 0:
                noise.last = (year, np.log(value / (series.catchability[year] * abundance)) / series.usual_sd)
            return
        errors = noise.draw(year)  # in a year with no survey too, so that a gap changes no later value
        if year in series.missing:
            row[:] = np.nan
            return
        observed = lognormal(errors, series.sd[year], math.log(series.catchability[year]))
        observed *= abundance
        self._waiting.append((self._indices[key], year, observed, series.gear))

    def _release(self, year: float) -> None:
        waiting, self._waiting = self._waiting, []
        for entry in waiting:
            if entry[1] + entry[0].lag <= year:
                entry[0].add(*entry[1:])
            else:
                self._waiting.append(entry)

    def finish(self) -> None:
        self._release(math.inf)

    def observations(self, year: int, tac: np.ndarray) -> Observations:
        self._release(year)
        self._first_advice = year if self._first_advice is None else self._first_advice
        return Observations(year, tac, self._indices, self._catches, list(self._plan.series), self._first_advice)
