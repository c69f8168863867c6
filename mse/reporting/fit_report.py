"""The report of `mse condition`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.fits import Fit
from mse.files.cautions import Caution
from mse.reporting import diagnostic_figures, fit_figures, stock_figures, yield_figures
from mse.reporting.headline import listed
from mse.reporting.page import Page
from mse.specs.points import title_of

Tables = Mapping[str, pd.DataFrame]
_NAMES = {
    "ssb0": "K",
    "steepness": "Steepness",
    "msy": "MSY",
    "ssb_msy": "BMSY",
    "f_msy": "FMSY",
    "depletion": "SSB/K",
    "ssb_over_ssb_msy": "SSB/BMSY",
}
_CLOSE_OPTIMUM = 10  # in the negative log-likelihood


def write_fit_report(
    path: Path, oms: Sequence[OperatingModel], fits: Sequence[Fit], tables: Tables, cautions: Sequence[Caution]
) -> None:
    spec = oms[0].spec
    size = f"{len(oms)} model{'s' * (len(oms) > 1)}, {spec.years[0]} to {spec.years[1]}."
    page = Page(
        f"Conditioning: {oms[0].model.set_name}",
        f"{spec.description.rstrip('.')}. {size}".lstrip(". "),
        cautions,
        _verdict(oms, fits),
    )
    sound = [om for om, fit in zip(oms, fits, strict=True) if fit.converged] or [
        om for om, fit in zip(oms, fits, strict=True) if fit.nll < 1e20
    ]
    if sound:
        page.figure(stock_figures.trajectories(sound), _about_fishing(sound[0]))
    _summary(page, oms, fits, tables)
    if sound:
        _reference_points(page, sound[0], tables)
        _details(page, sound[0], tables, is_one_of_many=len(oms) > 1)
        _on_request(page, sound[0], tables)
    _posterior(page, tables)
    _search(page, tables, len(oms))
    page.write(path)


def _span(values: Sequence[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))


def _verdict(oms: Sequence[OperatingModel], fits: Sequence[Fit]) -> list[str]:
    """Whether the fits converged, and the state of each stock in those that did."""
    failed = [fit.model for fit in fits if not fit.converged]
    lines = [f"These fits did not converge, and will not be projected: {listed(failed)}."] if failed else []
    states: dict[str, list[tuple[float, float]]] = {}
    for om in (om for om, fit in zip(oms, fits, strict=True) if fit.converged):
        found = om.quantities()
        over_msy = np.where(om.reference_points.is_on_cap, np.nan, found["ssb_over_ssb_msy"])
        for stock, *state in zip(om.spec.stocks, found["depletion"], over_msy, strict=True):
            states.setdefault(stock, []).append(tuple(state))
    for stock, by_model in states.items():
        depletion, over_msy = np.transpose(by_model)
        against_msy = "" if np.isnan(over_msy).any() else f", and {_span(over_msy, '.2f')} times BMSY"
        level = f"{_span(depletion, '.0%')} of its unfished level{against_msy}"
        lines.append(f"In {oms[0].spec.years[1]}, the spawning biomass of {stock} was {level}.")
    return lines if failed else ["Every fit converged." if len(fits) > 1 else "The fit converged.", *lines]


def _summary(page: Page, oms: Sequence[OperatingModel], fits: Sequence[Fit], tables: Tables) -> None:
    page.section("Estimates")
    spec = oms[0].spec
    page.paragraph(
        f"The largest projected gradient is {max(fit.max_gradient for fit in fits):.1e}, and the limit is 1e-03."
    )
    rows = [
        {"Model": om.model.label, "Stock": stock}
        | {title: om.quantities()[name][position] for name, title in _NAMES.items()}
        | {"-lnL": f"{fit.nll:.2f}"}
        for om, fit in zip(oms, fits, strict=True)
        for position, stock in enumerate(om.spec.stocks)
    ]
    units = f"K and BMSY are in {spec.units.spawning}, MSY is" if spec.units.spawning else "K, MSY and BMSY are"
    caption = f"{units} in {spec.units.mass}, and SSB is that of {spec.years[1]}."
    if len(oms) > 1:
        by_stock = pd.DataFrame(rows).groupby("Stock", sort=False)[list(_NAMES.values())]
        spread = by_stock.agg(["median", "min", "max"]).stack(future_stack=True)
        page.table(spread.rename_axis(["Stock", "Over the set"]).reset_index(), caption)
    page.table(pd.DataFrame(rows), "Each model" if len(oms) > 1 else caption, fold=len(oms) > 1)
    if "standard_errors" in tables:
        errors = tables["standard_errors"]
        page.table(
            errors[errors["year"].isna()].drop(columns="year"), "Standard errors, by the delta method from the Hessian"
        )


def _about_fishing(om: OperatingModel) -> str:
    chosen = {name: stock.mean_f_ages for name, stock in om.spec.stocks.items() if stock.mean_f_ages}
    means = [f"for {name}, the mean of ages {ages[0]} to {ages[1]}" for name, ages in chosen.items()]
    others = ["that of the most heavily fished age"] * (len(chosen) < len(om.spec.stocks))
    return f"The fishing rate is{':' if means else ''} {'; '.join([*others, *means])}."


def _reference_points(page: Page, om: OperatingModel, tables: Tables) -> None:
    page.section("Reference points")
    last, points = om.spec.years[1], _rows_of(om, tables["reference_points"])
    page.figure(
        yield_figures.yield_curves(om), f"Equilibria of {om.model.label}, with the biology and fleets of {last}."
    )
    shown = points[(points["year"] == last) & ~points["point"].str.fullmatch(r"r0|f_spr(25|35|45|55|60)")]
    by_stock = shown.pivot(index="stock", columns="point", values="value").reindex(list(om.spec.stocks))[
        shown["point"].unique()
    ]
    titles = {"ssb0": f"SSB0 of {last}", "msy": "MSY"}
    page.table(
        by_stock.rename(columns=lambda name: titles.get(name) or title_of(name))
        .rename_axis(columns=None)
        .reset_index(),
        "A blank is a point that does not exist. reference_points.csv has every model, and any other years.",
    )


def _rows_of(om: OperatingModel, table: pd.DataFrame) -> pd.DataFrame:
    rows = table[table["om"] == om.model.label].drop(columns="om")
    return rows.loc[:, (rows != "").any()]


def _details(page: Page, om: OperatingModel, tables: Tables, is_one_of_many: bool) -> None:
    data = om.model.data
    page.section("Fits to the data")
    if is_one_of_many:
        page.paragraph(f"From here on, the figures are of {om.model.label}. Use --only to see another model.")
    if any(len(index.rows) for index in data.indices.values()):
        page.figure(fit_figures.index_fits(om), "The indices. Where the gear changes, so does the model's line.")
        page.figure(
            fit_figures.index_residuals(om),
            "Residuals of the indices. A long run of one sign shows a trend that the model misses.",
        )
        page.table(_rows_of(om, tables["catchability"]), "Each index's catchability, and its SD beyond the rows' own.")
    else:
        page.paragraph("This model is not fitted to any index.")
    if om.spec.has_discards:
        page.figure(yield_figures.discard_fits(om), "Discards, both those that live and those that die.")
    if "sample_sizes" in tables and len(sizes := _rows_of(om, tables["sample_sizes"])):
        page.table(sizes, "What each Dirichlet-multinomial series is worth, as the mean over its years.")
    for axis in ("age", "length"):
        if getattr(data, f"{axis}_compositions"):
            page.figure(
                fit_figures.composition_fits(om, axis),
                f"Proportions at {axis}, averaged over the years. The end classes are minus and plus groups.",
            )
            page.figure(
                fit_figures.composition_residuals(om, axis), f"Standardised residuals of the proportions at {axis}."
            )
    if data.age_length_keys:
        page.figure(fit_figures.key_fits(om), "Age-length keys.")
    if data.regional_averages:
        page.figure(fit_figures.regional_fits(om), "Mean abundance by region.")
    page.section("Selectivity and recruitment")
    page.figure(
        stock_figures.selectivities(om),
        "Selectivity at age, by period or gear." + " Dashed lines are males." * (om.spec.sexes == 2),
    )
    page.figure(stock_figures.stock_recruitment(om), "The stock-recruitment curve, and the residuals about it.")
    if len(om.spec.regions) > 1:
        page.section("Regions")
        page.figure(stock_figures.biomass_by_region(om), "Spawning biomass by region.")
        if any(stock.movement for stock in om.spec.stocks.values()):
            page.figure(
                stock_figures.movement(om),
                "Movement, in per cent. An empty row is a region with no fish of those ages.",
            )


def _posterior(page: Page, tables: Tables) -> None:
    if "sampling" not in tables:
        return
    page.section("Posterior")
    titles = ["Model", "Draws", "Highest R-hat", "Lowest effective size", "Divergences", "Slowest parameter"]
    page.table(
        tables["sampling"].set_axis(titles, axis=1),
        "The draws are sound if R-hat is under 1.05, the effective size is over 100, and under 1% diverged.",
    )
    posterior = tables["posterior"]
    first = posterior[posterior["om"] == posterior["om"].iloc[0]]
    is_shown = (first["year"].isna() | (first["year"] == first["year"].max())) & ~first["parameter"].str.contains(
        "[", regex=False
    )
    shown = first[is_shown.fillna(False)]
    names = [
        name if pd.isna(year) else f"{name} of {stock} in {year}"
        for name, stock, year in shown[["parameter", "stock", "year"]].to_numpy()
    ]
    page.table(
        shown.assign(parameter=names)[["parameter", "p5", "median", "p95"]],
        f"Medians and 90% intervals in {first['om'].iloc[0]}. posterior.csv has every model, deviation and year.",
    )


def _on_request(page: Page, om: OperatingModel, tables: Tables) -> None:
    of_model = {name: table[table["om"] == om.model.label] for name, table in tables.items()}
    if "replay" in of_model:
        page.section("Replay")
        worst = 100 * tables["replay"]["difference"].abs().max()
        page.figure(
            diagnostic_figures.replay(of_model["replay"], om.spec.units.of_spawning),
            "Our equations, given only the assessment's first year, its recruits and the catches. The largest "
            f"difference is {worst:.2g}%.",
        )
    if "retrospective" in of_model:
        page.section("Retrospective")
        page.figure(
            diagnostic_figures.retrospective(of_model["retrospective"], om.spec.units.of_spawning),
            "Refits with the last years of data left out.",
        )
        page.table(
            tables["mohns_rho"],
            "Mohn's rho: the mean relative difference from the full fit in each peel's last year.",
            2,
        )
    if "profile" in of_model:
        page.section("Likelihood profile")
        page.figure(
            diagnostic_figures.profile(of_model["profile"]), "The best fit with the parameter held at each value."
        )
    if "jitter" in of_model:
        page.section("Jitter")
        page.figure(
            diagnostic_figures.jitter(of_model["jitter"]),
            "Searches from randomly moved starts. A point below zero was a better optimum, and became the fit.",
        )
    if "self_test" in of_model:
        page.section("Self-test")
        tests = tables["self_test"].assign(error=lambda rows: 100 * (rows["estimated"] / rows["true"] - 1))
        errors = (
            tests[tests["converged"]]
            .groupby(["om", "stock", "quantity"], sort=False)["error"]
            .agg(["size", "median", "min", "max"])
        )
        page.table(
            errors.reset_index().rename(columns={"size": "fits"}),
            "Errors in per cent, when data simulated from the fit are fitted again",
            2,
        )


def _search(page: Page, tables: Tables, count: int) -> None:
    page.section("Likelihood")
    terms = tables["likelihood"]
    if len(terms):
        by_component = terms.groupby(["om", "component"], sort=False)["value"].sum().unstack(sort=False).round(2)
        page.table(
            by_component.T.rename_axis(columns=None).reset_index() if count <= 3 else by_component.reset_index(),
            "The negative log-likelihood by component",
            4,
        )
        first = terms[(terms["om"] == terms["om"].iloc[0]) & (terms["value"].abs() > 0.005)]
        page.table(first.drop(columns="om").round(2), f"By series, in {terms['om'].iloc[0]}", 4, fold=True)
    page.section("Bounds and other optima")
    parameters = tables["parameters"]
    bounded = (
        parameters[parameters["at_bound"]]
        .round(8)
        .groupby(["parameter", "value"], sort=False)
        .size()
        .rename("models")
        .reset_index()
    )
    if len(bounded):
        page.table(bounded, "Parameters at a bound")
    else:
        page.paragraph("No parameter is at a bound.")
    if len(parameters):
        first = parameters[parameters["om"] == parameters["om"].iloc[0]]
        page.table(
            first.drop(columns="om"), f"Every estimate and its standard error, in {first['om'].iloc[0]}", fold=True
        )
    close = tables["optima"][tables["optima"]["nll_above_best"] < _CLOSE_OPTIMUM]
    page.paragraph(
        f"The search found {len(tables['optima'])} other optima, {len(close)} of them within {_CLOSE_OPTIMUM} of a "
        "best fit. A lower one may exist."
    )
    if len(close):
        page.table(close, "The close optima. One with another depletion is a rival account of the stock.")
