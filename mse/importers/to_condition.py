"""The settings of a model that has only an assessment's inputs: a catch-at-age model, ready to be fitted."""

from typing import Any

import numpy as np

from mse.importers.assessment import Assessment

_MOST_KNOTS = 8
_RECRUITS_FOR_EACH_CAUGHT = 3


def stock_to_fit(assessment: Assessment) -> dict[str, Any]:
    assert assessment.catch_numbers is not None
    recruits = float(f"{_RECRUITS_FOR_EACH_CAUGHT * assessment.catch_numbers.sum(axis=(1, 2)).mean():.1g}")
    return {
        "r0": {"start": recruits, "bounds": [recruits / 1000, recruits * 1000], "log": True},
        "recruitment": {
            "steepness": {"start": 0.8, "bounds": [0.25, 0.99], "prior": {"mean": 0.75, "sd": 0.15}},
            "sigma": {"start": 0.5, "bounds": [0.05, 2]},
            "deviations_from": int(assessment.years[0]),
        },
        "initial_numbers": "free",
        "initial_rate": 0.3,
    }


def selectivity_to_fit(assessment: Assessment) -> dict[str, Any]:
    """Free at each age, but level over the last two, since M and a dome cannot be told apart there."""
    ages = assessment.ages[:-1] if len(assessment.ages) > 2 else assessment.ages
    knots = np.unique(np.geomspace(1, len(ages), _MOST_KNOTS).round().astype(int)) - 1
    return {
        "form": "free",
        "knots": (ages if len(ages) <= _MOST_KNOTS else ages[knots]).tolist(),
        "slope": 0,
        "drift": True,
    }


def composition_settings() -> dict[str, Any]:
    return {"likelihood": "dirichlet_multinomial", "sample_size": 500}
