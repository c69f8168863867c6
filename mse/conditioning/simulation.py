"""Data drawn from a model, with the errors that its likelihood assumes. Refitting them tests the estimator."""

from dataclasses import replace

import numpy as np

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.likelihood import adjusted_lognormal_variance
from mse.data.arrays import CompositionData, SeriesKey
from mse.data.models import Model
from mse.population.backend import NUMPY


def _composition(
    om: OperatingModel, section: str, key: SeriesKey, precision: float, rng: np.random.Generator
) -> CompositionData:
    data, entry = getattr(om.model.data, section)[key], om.spec.series(section)[key]
    expected = om.evaluation.expected[section, *key]
    theta = None if entry.theta is None else om.values[entry.theta]
    shares = expected.reshape(len(expected), -1)
    if entry.counts_fish:
        if theta is not None:
            shares = rng.gamma(shares * theta * precision * data.sample_size[:, None] + 1e-12) + 1e-300
            shares /= shares.sum(axis=1, keepdims=True)
        drawn = rng.multinomial(np.maximum(data.sample_size * precision, 1).astype(int), shares).astype(float)
    else:
        # A Dirichlet, whose log has the variance sigma^2 / p of the adjusted lognormal.
        variance = max(adjusted_lognormal_variance(NUMPY, data.proportions, expected), entry.min_sd**2)
        drawn = rng.gamma(shares * precision / variance + 1e-12)
    return data._replace(proportions=(drawn / drawn.sum(axis=1, keepdims=True)).reshape(expected.shape))


def simulate_data(om: OperatingModel, seed: int, precision: float = 1.0) -> Model:
    """The model with every observation redrawn. `precision` multiplies sample sizes and divides variances."""
    rng, data, found = np.random.default_rng(seed), om.model.data, om.evaluation
    indices = {}
    for key, series in data.indices.items():
        fit = found.indices[key]
        values = fit.expected * np.exp(rng.normal(0, np.sqrt(fit.variance / precision)))
        indices[key] = series._replace(values=values, sampling_variance=series.sampling_variance / precision)
    discards = {}
    for key, series in data.discards.items():
        variance = series.sampling_variance + om.values[om.spec.fleets[key[0]].discard_sd] ** 2
        values = found.expected["discards", *key] * np.exp(rng.normal(0, np.sqrt(variance / precision)))
        discards[key] = series._replace(values=values, sampling_variance=series.sampling_variance / precision)
    compositions = {
        section: {key: _composition(om, section, key, precision, rng) for key in om.spec.series(section)}
        for section in ("age_compositions", "length_compositions")
    }
    keys = {
        key: series._replace(counts=rng.poisson(found.expected["age_length_keys", *key] * precision).astype(float))
        for key, series in data.age_length_keys.items()
    }
    regional = {}
    for key, entry in om.spec.series("regional_averages").items():
        mapped = data.regional_averages[key]
        noise = np.exp(rng.normal(0, entry.min_sd / precision**0.5, mapped.numbers.shape))
        regional[key] = mapped._replace(
            numbers=found.expected["regional_averages", *key] * noise * mapped.numbers.any(axis=1, keepdims=True)
        )
    simulated = data._replace(indices=indices, discards=discards, age_length_keys=keys, regional_averages=regional)
    simulated = simulated._replace(**compositions)  # type: ignore[arg-type]
    errors = om.population.catch_errors * om.layout.has_rates
    if errors.any():
        recorded = om.history.caught * np.exp(rng.normal(0, errors / precision**0.5))
        simulated = simulated._replace(catches=np.where(errors > 0, recorded, data.catches))
    return replace(om.model, data=simulated, fingerprint=f"simulated {seed} from {om.model.fingerprint}")
