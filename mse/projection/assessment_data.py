"""An estimation model's data in one year of advice: its own tables, and then what each replicate has observed."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from mse.data.arrays import CompositionData, IndexData, ModelData
from mse.data.models import Model
from mse.management.compositions import AGES, LENGTHS, SECTIONS, Compositions, SampleKey
from mse.management.observations import Observations
from mse.management.series import Series
from mse.population.nested import combined
from mse.projection.assessment_feeds import Feed, Feeds, SampleFeed
from mse.specs.model import ModelSpec

Rows = TypeVar("Rows", IndexData, CompositionData)


def _with_later_rows(own: Rows, feed: Feed, spec: ModelSpec, gear: int, **later: np.ndarray | float) -> Rows:
    """A row for each year that may be observed. `later` has what those rows hold until they are."""
    first_row = feed.own_until + 1 - spec.years[0]
    rows = np.arange(first_row, len(spec.year_list) if feed.is_observed else first_row)
    later |= {"rows": rows, "gear": np.eye(own.gear.shape[1])[gear], "used": 0.0}
    joined = {}
    for name, filling in later.items():
        kept: np.ndarray = getattr(own, name)[own.rows < first_row]
        joined[name] = np.concatenate([kept, np.broadcast_to(filling, (len(rows), *kept.shape[1:]))])
    return own._replace(**joined)


def _series_with_room(own: IndexData, feed: Feed, spec: ModelSpec, gear: int = 0) -> IndexData:
    usual_variance = own.sampling_variance.mean() if len(own.rows) else 0.0
    return _with_later_rows(own, feed, spec, gear, values=1.0, sampling_variance=usual_variance)


def with_room(model: Model, spec: ModelSpec, feeds: Feeds) -> ModelData:
    """The model's own data, in the shapes that they have once every year of `spec` is observed."""
    own = model.data
    catches = np.ones((len(spec.year_list), len(model.units)))  # any catch to come may need a rate
    settled = feeds.own_catches[:-1]  # a TAC may stand in for the last, in the year that it is taken
    catches[: len(settled)] = settled
    indices = {
        key: _series_with_room(own.indices[key], feed, spec, spec.indices[key[0]][key[1]].projected_gear_position)
        for key, feed in feeds.indices.items()
    }
    samples: dict[str, dict[tuple[str, str], CompositionData]] = {AGES: {}, LENGTHS: {}}
    for (kind, name, stock), sample in feeds.samples.items():
        data = getattr(own, SECTIONS[kind])[name, stock]
        survey = spec.source_of(name, spec.series(SECTIONS[kind])[name, stock])[1]
        gear = 0 if survey is None else spec.indices[survey][stock].projected_gear_position
        even = 1 / data.proportions[0].size
        samples[kind][name, stock] = _with_later_rows(data, sample.feed, spec, gear, proportions=even, sample_size=1.0)
    return own._replace(
        catches=catches,
        indices=indices,
        discards={key: _series_with_room(own.discards[key], feed, spec) for key, feed in feeds.discards.items()},
        age_compositions=samples[AGES],
        length_compositions=samples[LENGTHS],
    )


class KnownData:
    """For a model with room, up to `last_year`. What may differ among the replicates has them on a first axis."""

    def __init__(self, model: Model, feeds: Feeds, data: Observations, last_year: int) -> None:
        self._model, self._feeds, self._data, self._last_year = model, feeds, data, last_year

    def whole(self) -> ModelData:
        own, feeds, data = self._model.data, self._feeds, self._data
        indices = {
            key: self._series(own.indices[key], feed, data.index(*key) if feed.is_observed else None)
            for key, feed in feeds.indices.items()
        }
        discards = {
            key: self._series(own.discards[key], feed, data.discards(*key) if feed.is_observed else None)
            for key, feed in feeds.discards.items()
        }
        samples = {key: self._samples(key, feed) for key, feed in feeds.samples.items()}
        return own._replace(
            catches=self._catches(),
            indices=indices,
            discards=discards,
            age_compositions={key[1:]: one for key, one in samples.items() if key.kind == AGES},
            length_compositions={key[1:]: one for key, one in samples.items() if key.kind == LENGTHS},
            age_length_keys={
                key: one._replace(used=1.0 * (self._years(one.rows) <= self._last_year))
                for key, one in own.age_length_keys.items()
            },
        )

    def _years(self, rows: np.ndarray) -> np.ndarray:
        return rows + self._model.spec.years[0]

    def _for_each(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values[None], self._data.replicates, axis=0)

    def _is_used(self, rows: Rows, feed: Feed) -> np.ndarray:
        return self._for_each(rows.used * (self._years(rows.rows) <= min(self._last_year, self._data.year - feed.lag)))

    def _new_rows(self, rows: np.ndarray, feed: Feed, seen: Series | Compositions | None) -> list[tuple[int, int]]:
        """The years that the observations add, each after its place among the `rows`."""
        first = max(feed.own_until + 1, self._model.spec.years[0])
        years = [] if seen is None else seen.between(first, min(self._last_year, self._data.year - feed.lag)).years
        return list(zip(np.searchsorted(self._years(rows), years).tolist(), years, strict=True))

    def _series(self, own: IndexData, feed: Feed, seen: Series | None) -> IndexData:
        values, used = self._for_each(own.values), self._is_used(own, feed)
        for row, year in self._new_rows(own.rows, feed, seen):
            assert seen is not None
            amounts = seen.at(year)
            used[:, row] = amounts > 0
            values[:, row] = np.where(amounts > 0, amounts, 1.0)
        return own._replace(values=values, used=used)

    def _samples(self, key: SampleKey, sample: SampleFeed) -> CompositionData:
        own = getattr(self._model.data, SECTIONS[key.kind])[key[1:]]
        proportions, sizes = self._for_each(own.proportions), self._for_each(own.sample_size)
        used = self._is_used(own, sample.feed)
        read = self._data.ages if key.kind == AGES else self._data.lengths
        seen = read(key.series, key.stock) if sample.feed.is_observed else None
        for row, year in self._new_rows(own.rows, sample.feed, seen):
            assert seen is not None
            assert sample.pooling is not None
            by_sex = seen.at(year, by_sex=True) if own.proportions.shape[1] == 2 else seen.at(year)[None]
            # Added bin by bin, so that a replicate is the same to the last digit in a block of any size.
            pooled = sum(by_sex[:, at].T[:, :, None] * into for at, into in enumerate(sample.pooling))
            has_fish = by_sex.any(axis=(0, 1))
            size = np.nan_to_num(seen.sample_size(year) * sample.size_factor, nan=sample.usual_size)
            used[:, row] = has_fish
            proportions[has_fish, row], sizes[has_fish, row] = np.asarray(pooled)[has_fish], size[has_fish]
        return own._replace(proportions=proportions, sample_size=sizes, used=used)

    def _catches(self) -> np.ndarray:
        """[replicate, year, unit]."""
        model, data = self._model, self._data
        years = model.spec.year_list
        own = self._feeds.own_catches[: data.year - years[0]]
        catches = np.zeros((data.replicates, *model.data.catches.shape))
        catches[:, : len(own)] = own
        for position, (stock, fleet, _) in enumerate(model.units):
            sources = [
                name for name in self._feeds.fleets[fleet] if (name, stock) in data.fleet_series or name == fleet
            ]
            for year in range(years[0] + len(own), data.year):
                total = sum(data.fleet_catch(name, stock).at(year) for name in sources)
                catches[:, year - years[0], position] = total * self._share_of_its_sex(position)
        if self._last_year == data.year:
            row = data.year - years[0]
            catches[:, row] = catches[:, row - 1] * self._growth_of_catch()
        return catches

    def _share_of_its_sex(self, unit: int) -> float:
        """Where a fleet's catch is split by sex, the split stays that of the model's last catch."""
        units = self._model.units
        alike = [at for at, other in enumerate(units) if other[:2] == units[unit][:2]]
        fished = self._feeds.own_catches[self._feeds.own_catches[:, alike].any(axis=1)]
        return fished[-1, unit] / fished[-1, alike].sum() if len(fished) else 1 / len(alike)

    def _growth_of_catch(self) -> np.ndarray:
        """[replicate, unit]: the TAC in force over last year's catch. Under effort alone, or for bycatch, it is 1."""
        data, spec = self._data, self._model.spec
        growth = np.ones((data.replicates, len(self._model.units)))
        for position, (stock, fleet, _) in enumerate(self._model.units):
            if data.controls.tac is not None and not spec.fleets[fleet].bycatch:
                last_catch = data.catch(stock).recent_mean(1)
                growth[:, position] = np.where(last_catch > 0, data.tac_of(stock) / np.maximum(last_catch, 1e-100), 0)
        return growth


def of_one_replicate(data: ModelData, like: ModelData, replicate: int) -> ModelData:
    """Known data in the shapes of the model's own, which are `like`."""

    def chosen(pair: Sequence[Any]) -> Any:
        known, own = pair
        return known if np.ndim(known) == np.ndim(own) else known[replicate]

    return combined([data, like], chosen)
