"""A conditioned set of models as tidy tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.fits import Fit
from mse.conditioning.uncertainty import parameter_errors, standard_errors
from mse.population.history import run_history

Models = Sequence[OperatingModel]


def estimates_table(oms: Models, fits: Sequence[Fit]) -> pd.DataFrame:
    rows = []
    for om, fit in zip(oms, fits, strict=True):
        found = [
            (stock, name, values[at])
            for at, stock in enumerate(om.spec.stocks)
            for name, values in om.quantities().items()
        ]
        found += [("", "nll", fit.nll), ("", "max_gradient", fit.max_gradient), ("", "converged", float(fit.converged))]
        rows += [{"om": om.model.label, **om.model.levels, "stock": s, "quantity": q, "value": v} for s, q, v in found]
    return pd.DataFrame(rows)


def _by_year_and_stock(om: OperatingModel, **columns: np.ndarray) -> pd.DataFrame:
    stocks, years = list(om.spec.stocks), om.spec.year_list
    keys = {"om": om.model.label, "stock": np.repeat(stocks, len(years)), "year": np.tile(years, len(stocks))}
    return pd.DataFrame(keys | {name: values.T.ravel() for name, values in columns.items()})


def history_table(oms: Models) -> pd.DataFrame:
    return pd.concat(
        (_by_year_and_stock(om, ssb=om.history.ssb, recruitment=om.history.recruits) for om in oms), ignore_index=True
    )


def replay_table(om: OperatingModel) -> pd.DataFrame:
    """An outside assessment's spawning biomass, beside ours from its first numbers, its recruits and the catches."""
    replayed = run_history(om.population, replay=True).ssb
    return _by_year_and_stock(
        om, assessed_ssb=om.history.ssb, replayed_ssb=replayed, difference=replayed / om.history.ssb - 1
    )


def likelihood_table(oms: Models) -> pd.DataFrame:
    rows = [(om.model.label, *term, value) for om in oms for term, value in om.likelihood().items()]
    return pd.DataFrame(rows, columns=["om", "component", "series", "stock", "value"])


def parameters_table(om: OperatingModel, root: np.ndarray) -> pd.DataFrame:
    layout = om.layout
    columns = {
        "om": om.model.label,
        "parameter": layout.names,
        "value": layout.natural(om.position),
        "se": parameter_errors(om, root),
    }
    return pd.DataFrame(
        columns | {"lower": layout.bounds[0], "upper": layout.bounds[1], "at_bound": layout.at_bound(om.position)}
    )


def optima_table(fits: Sequence[Fit]) -> pd.DataFrame:
    rows = [
        {"om": fit.model, "nll_above_best": other.nll - fit.nll}
        | {f"depletion_{s}": level for s, level in other.depletion.items()}
        for fit in fits
        for other in fit.other_optima
    ]
    return pd.DataFrame(rows, columns=None if rows else ["om", "nll_above_best"])


def errors_table(om: OperatingModel, root: np.ndarray) -> pd.DataFrame:
    """The management quantities, and each year's spawning biomass, with standard errors."""

    def quantities(one: OperatingModel) -> np.ndarray:
        return np.vstack([*one.quantities().values(), one.history.ssb])

    names = [(name, pd.NA) for name in om.quantities()] + [("ssb", year) for year in om.spec.year_list]
    values, errors = quantities(om), standard_errors(om, root, quantities)
    rows = [
        (om.model.label, stock, *name, values[row, at], errors[row, at])
        for at, stock in enumerate(om.spec.stocks)
        for row, name in enumerate(names)
    ]
    return pd.DataFrame(rows, columns=["om", "stock", "quantity", "year", "value", "se"])


def mohns_rho(retrospective: pd.DataFrame) -> pd.DataFrame:
    """The mean relative difference from the full fit in each peel's last year, over the peels that converged."""
    ends = retrospective[(retrospective["year"] == retrospective["data_to"]) & retrospective["converged"]]
    gaps = ends.assign(
        ssb=ends["ssb"] / ends["full_ssb"] - 1, recruitment=ends["recruitment"] / ends["full_recruitment"] - 1
    )
    by_stock = gaps.groupby(["om", "stock"], sort=False)
    return by_stock.agg(
        peels=("ssb", "size"), rho_ssb=("ssb", "mean"), rho_recruitment=("recruitment", "mean")
    ).reset_index()


def numbers_moving(om: OperatingModel, first: int, last: int, youngest: int = 0) -> pd.DataFrame:
    """Each age group's mean numbers at the start of a year, shared out as its survivors will move."""
    spec, rows = om.spec, []
    years = (spec.year_list >= first) & (spec.year_list <= last)
    for at, (name, stock) in enumerate(spec.stocks.items()):
        numbers = om.history.numbers[years, at].sum(axis=1).mean(axis=0)
        for label, group in stock.movement.items():
            ages = (spec.age_list >= group.ages[0]) & (spec.age_list <= group.ages[1])
            matrices = om.population.movement()[at, ages]
            moving = np.einsum("ra,art->rt", numbers[:, ages] * (spec.age_list[ages] >= youngest), matrices)
            rows += [
                (name, label, start, end, matrices[0, i, j], moving[i, j])
                for i, start in enumerate(spec.regions)
                for j, end in enumerate(spec.regions)
            ]
    return pd.DataFrame(rows, columns=["stock", "age_group", "from_region", "to_region", "proportion", "numbers"])
