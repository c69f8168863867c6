"""Turns the truth into observations, and holds each back until its lag has passed."""

from typing import Any

import numpy as np

from mse.inputs.model_data import SeriesKey
from mse.management.observations import CATCH_LAG, Observations
from mse.management.series import Record
from mse.projection.noise import Noise, lognormal
from mse.projection.plan import Plan
from mse.projection.streams import Streams

_SMALLEST_ABUNDANCE = 1e-200  # a collapsed stock still gives an index with a logarithm


class Observer:
    def __init__(self, plan: Plan, streams: Streams) -> None:
        self._plan, count, source = plan, len(streams.replicates), f"the model {plan.model}"
        self._first_advice: int | None = None
        self._indices = {
            key: Record(" of ".join(key), count, real.lag, source) for key, real in plan.real_series.items()
        }
        self._catches: dict[str | None, Record] = {
            stock: Record(f"the catch of {stock or 'all stocks'}", count, CATCH_LAG, source)
            for stock in (*plan.stocks, None)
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

    def report_catch(self, year: int, by_stock: Any) -> None:
        rows = [*by_stock, sum(by_stock[1:], by_stock[0])]
        self._waiting += [(record, year, row, "") for record, row in zip(self._catches.values(), rows, strict=True)]

    def survey(self, key: SeriesKey, year: int, abundance: np.ndarray | float) -> np.ndarray | float:
        """The index of this year: real, simulated, or NaN if it is missing."""
        series, noise = self._plan.series[key], self._noise[key]
        expected = np.maximum(abundance, _SMALLEST_ABUNDANCE)
        if series.power[year] != 1:
            expected = np.maximum(series.pivot * (expected / series.pivot) ** series.power[year], _SMALLEST_ABUNDANCE)
        expected *= series.catchability[year]
        if year not in series.sd:
            value = self._plan.real_series[key].observations.get(year, [np.nan])[0]
            if value > 0 and series.usual_sd > 0:
                noise.last = (year, np.log(value / expected) / series.usual_sd)
            return value
        # The error moves on in a year with no survey too, so that a gap changes no later value.
        observed = lognormal(noise.draw(year), series.sd[year])
        if year in series.missing:
            return np.nan
        observed *= expected
        self._waiting.append((self._indices[key], year, observed, series.gear))
        return observed

    def observations(self, year: int, tac: np.ndarray) -> Observations:
        waiting, self._waiting = self._waiting, []
        for entry in waiting:
            if entry[1] + entry[0].lag <= year:
                entry[0].add(*entry[1:])
            else:
                self._waiting.append(entry)
        self._first_advice = year if self._first_advice is None else self._first_advice
        return Observations(year, tac, self._indices, self._catches, list(self._plan.series), self._first_advice)
