"""A model's posterior draws as tidy tables."""

import numpy as np
import pandas as pd

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.draws import CHAINS, Draws
from mse.conditioning.tables import by_year_and_stock

_COLUMNS = ["om", "parameter", "stock", "year", "mean", "sd", "p5", "median", "p95", "r_hat", "ess"]


def posterior_tables(om: OperatingModel, draws: Draws, mixing: pd.DataFrame) -> tuple[pd.DataFrame, ...]:
    """How the sampling went; a summary of each parameter, and of each year's SSB and SSB/K; and the draws."""
    assert draws.sampling is not None
    label = om.model.label
    values, ssb, depletion = [], [], []
    for draw in range(draws.size):
        drawn = OperatingModel(om.model, draws.estimates(draw))
        values.append(drawn.layout.natural(drawn.position)[~drawn.layout.is_rate])
        ssb.append(drawn.history.ssb)
        depletion.append(drawn.history.ssb / drawn.population.curve.ssb0)
    names = np.array(om.layout.names)[~om.layout.is_rate]

    summaries = [
        pd.DataFrame({"om": label, "parameter": names, **_summary(values)}).merge(mixing),
        by_year_and_stock(om, **_summary(ssb)).assign(parameter="ssb"),
        by_year_and_stock(om, **_summary(depletion)).assign(parameter="depletion"),
    ]
    posterior = pd.concat(summaries).astype({"year": "Int64"})[_COLUMNS]
    sampling = pd.DataFrame([{"om": label, **draws.sampling._asdict()}])
    numbers = np.arange(draws.size)
    keys = pd.DataFrame({"om": label, "chain": numbers % CHAINS + 1, "draw": numbers // CHAINS + 1})
    return sampling, posterior, keys.join(pd.DataFrame(values, columns=names))


def _summary(by_draw: list[np.ndarray]) -> dict[str, np.ndarray]:
    p5, median, p95 = np.percentile(by_draw, [5, 50, 95], axis=0)
    mean, sd = np.mean(by_draw, axis=0), np.std(by_draw, axis=0, ddof=1)
    return {"mean": mean, "sd": sd, "p5": p5, "median": median, "p95": p95}
