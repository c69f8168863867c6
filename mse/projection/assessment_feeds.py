"""Which observations carry on each of an estimation model's series, from where its own tables end.

Series are matched by name. Only the declaration and the real data of the operating model are used here.
"""

from typing import NamedTuple

import numpy as np

from mse.data.arrays import CompositionData, SeriesKey
from mse.data.models import Model
from mse.data.observation_data import bin_of
from mse.errors import InputError, suggest
from mse.management.compositions import SECTIONS, SampleKey
from mse.management.observations import CATCH_LAG, FLEET_CATCHES
from mse.projection.sample_plans import RECENT_YEARS


class Feed(NamedTuple):
    own_until: int  # the model's own rows are used up to this year, and observations after it
    lag: int
    is_observed: bool  # false for a series that the operating model does not have, or that this model ends


class SampleFeed(NamedTuple):
    feed: Feed
    pooling: np.ndarray | None = None  # [the bin as observed, the estimation model's]
    usual_size: float = 0.0  # of the model's own last samples
    size_factor: float = 1.0  # that over the real number of fish, so that samples keep the weight that it gives them
    is_dropped: bool = False  # with its survey, to which the model gives no future


class Feeds(NamedTuple):
    own_catches: np.ndarray  # [year, unit], from the model's first year until observations take over
    fleets: dict[str, list[str]]  # those whose catches make up each of the model's
    indices: dict[SeriesKey, Feed]
    discards: dict[SeriesKey, Feed]
    samples: dict[SampleKey, SampleFeed]

    @property
    def asks_for(self) -> tuple[str, ...]:
        kinds = dict.fromkeys(key.kind for key, sample in self.samples.items() if sample.feed.is_observed)
        return (FLEET_CATCHES, *kinds)


def _own_until(model: Model, rows: np.ndarray, last_real_year: int) -> int:
    years = model.spec.year_list[rows]
    return int(years[years <= last_real_year].max(initial=model.spec.years[0] - 1))


def _fleets(model: Model, observed: Model) -> dict[str, list[str]]:
    """A lone fleet with a name of its own stands for them all."""
    known, found = observed.spec.fleets, {}
    for name, fleet in model.spec.fleets.items():
        if name not in known and len(model.spec.fleets) > 1:
            raise InputError(f"fleets.{name}: {observed.label} has no such fleet. {suggest(name, known)}")
        found[name] = [name] if name in known else list(known)
        for source in found[name]:
            is_alike = fleet.recorded == known[source].recorded or not (fleet.retention and known[source].retention)
            if fleet.catch_in != known[source].catch_in or not is_alike:
                raise InputError(
                    f"fleets.{name}: give it the `catch_in` and `recorded` of {source} in {observed.label}."
                )
    return found


def _recent_size(model: Model, data: CompositionData, start: int) -> float:
    years = model.spec.year_list[data.rows]
    is_known = years < start
    is_recent = is_known & (years >= start - RECENT_YEARS)
    return float(
        next((data.sample_size[kept] for kept in (is_recent, is_known) if kept.any()), data.sample_size).mean()
    )


def _sample_feed(model: Model, observed: Model, key: SampleKey, start: int) -> SampleFeed:
    section, series = SECTIONS[key.kind], key[1:]
    own = getattr(model.data, section)[series]
    until = _own_until(model, own.rows, start - 1)
    own_survey = model.spec.source_of(key.series, model.spec.series(section)[series])[1]
    own_index = None if own_survey is None else model.spec.indices[own_survey][key.stock]
    is_dropped = own_index is not None and not own_index.future
    if is_dropped or series not in observed.spec.series(section):
        return SampleFeed(Feed(until, 0, is_observed=False), is_dropped=is_dropped)
    entry, real = observed.spec.series(section)[series], getattr(observed.data, section)[series]
    place = f"{section}.{key.series}"
    if not np.isclose(own.bins[1:, None], real.bins[1:]).any(axis=1).all():
        raise InputError(
            f"{place}: its bins must be made of those that {observed.label} samples, {real.bins[0]:g} to "
            f"{real.bins[-1]:g}. Change its `minus`, `plus` or `bin_width`."
        )
    if model.spec.series(section)[series].by_sex and not entry.by_sex:
        raise InputError(f"{place}: {observed.label} does not sample it by sex. Remove `by_sex`.")
    survey = observed.spec.source_of(key.series, entry)[1]
    lag = CATCH_LAG if survey is None else observed.spec.indices[survey][key.stock].years_late
    own_bins = bin_of(real.bins, own.bins)
    size = _recent_size(model, own, start)
    return SampleFeed(
        feed=Feed(until, max(lag, own_index and own_index.lag or 0), is_observed=True),
        pooling=np.eye(len(own.bins))[own_bins],
        usual_size=size,
        size_factor=size / _recent_size(observed, real, start) if entry.counts_fish else 1.0,
    )


def _feeds(model: Model, observed: Model, start: int) -> Feeds:
    for stock in model.spec.stocks:
        if stock not in observed.spec.stocks:
            raise InputError(
                f"stocks.{stock}: {observed.label} has no such stock. {suggest(stock, observed.spec.stocks)}"
            )
    if model.spec.years[0] >= start - 2:
        raise InputError(f"years: it must start before {start - 2}, the last year of the first assessment.")
    is_wound_back = start <= observed.spec.years[1]
    indices = {}
    for key, index in model.spec.series("indices").items():
        source = observed.spec.series("indices").get(key)
        lag = (source or index).years_late
        # In a model that is wound back, the values that were not yet known are simulated in place of the real ones.
        until = _own_until(model, model.data.indices[key].rows, start - 1 - lag * is_wound_back)
        indices[key] = Feed(until, max(lag, index.lag or 0), is_observed=source is not None and index.future)
    discards = {
        key: Feed(_own_until(model, data.rows, start - 1), CATCH_LAG, is_observed=key in observed.data.discards)
        for key, data in model.data.discards.items()
    }
    fitted = [
        SampleKey(kind, *key)
        for kind, section in SECTIONS.items()
        for key, entry in model.spec.series(section).items()
        if entry.weight
    ]
    return Feeds(
        own_catches=model.data.catches[: start - model.spec.years[0]],
        fleets=_fleets(model, observed),
        indices=indices,
        discards=discards,
        samples={key: _sample_feed(model, observed, key, start) for key in fitted},
    )


def feeds_of(model: Model, observed: Model, start: int) -> Feeds:
    """For the estimation `model`, in a projection of the `observed` one from the year `start`."""
    try:
        return _feeds(model, observed, start)
    except InputError as error:
        raise InputError(f"the estimation model {model.source}: {error}") from None
