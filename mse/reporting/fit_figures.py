"""How well an operating model fits its data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.likelihood import adjusted_lognormal_variance, effective_size
from mse.data.arrays import SeriesKey
from mse.population.backend import NUMPY
from mse.reporting.style import (
    BLACK,
    BLUE,
    GREY,
    RED,
    Z_90,
    fitted_title,
    joined,
    legend,
    over_years,
    panels,
    styled,
    whole_numbers,
)


def _fitted_indices(om: OperatingModel) -> list[SeriesKey]:
    return [key for key, data in om.model.data.indices.items() if len(data.rows)]


@styled
def index_fits(om: OperatingModel) -> Figure:
    """Each index with 90% intervals for its error, and what the model expects with that year's gear."""
    keys = _fitted_indices(om)
    figure, grid = panels(len(keys), 4, 2.1 if len(keys) > 2 else 3)
    for axes, key in zip(grid, keys, strict=True):
        data, fit = om.model.data.indices[key], om.index_fits[key]
        years, reach = om.spec.year_list[data.rows], np.exp(Z_90 * np.sqrt(fit.variance))
        axes.vlines(years, data.values / reach, data.values * reach, color=GREY, linewidth=0.6)
        for used, face, label in ((1, BLACK, "Observed, with its 90% interval"), (0, "white", "Left out of the fit")):
            if (own := data.used == used).any():
                axes.plot(
                    years[own], data.values[own], "o", color=BLACK, markerfacecolor=face, markersize=3, label=label
                )
        axes.plot(years, fit.expected, color=BLUE, linewidth=1.5, marker="." if len(years) < 3 else "", label="Model")
        over_years(axes, joined(*key), om.spec.indices[key[0]][key[1]].units)
    legend(figure)
    return figure


@styled
def index_residuals(om: OperatingModel) -> Figure:
    """The log of observed over expected, in standard deviations."""
    keys = _fitted_indices(om)
    figure, grid = panels(len(keys), 4, 1.6 if len(keys) > 2 else 2.4, sharey=True)
    for axes, key in zip(grid, keys, strict=True):
        fit, years = om.index_fits[key], om.spec.year_list[om.model.data.indices[key].rows]
        residuals = fit.residuals / np.sqrt(fit.variance)
        axes.bar(years, residuals, color=np.where(residuals > 0, BLUE, RED))
        axes.axhline(0, color=BLACK, linewidth=0.6)
        over_years(axes, joined(*key), "", from_zero=False)
    figure.supylabel("standardised residual", fontsize=9)
    return figure


def _compositions(om: OperatingModel, axis: str) -> Iterator[tuple[str, Any, np.ndarray, np.ndarray, np.ndarray]]:
    """For each series and sex: its title, data, observed and expected proportions [year, bin], and residuals."""
    section = f"{axis}_compositions"
    for key, entry in om.spec.series(section).items():
        data, expected = getattr(om.model.data, section)[key], om.evaluation.expected[section, *key]
        observed = data.proportions
        with np.errstate(all="ignore"):
            if entry.counts_fish:
                size = effective_size(om.population, entry, data.sample_size)[:, None, None]
                residuals = (observed - expected) / np.sqrt(expected * (1 - expected) / size)
            else:
                variance = max(adjusted_lognormal_variance(NUMPY, observed, expected), entry.min_sd**2)
                residuals = np.log(observed / expected) * np.sqrt(observed / variance)
        for sex in range(observed.shape[1]):
            title = joined(*key, om.spec.sex_names[sex] if entry.by_sex else "")
            yield (
                title,
                data,
                observed[:, sex],
                expected[:, sex],
                np.nan_to_num(residuals[:, sex], posinf=0, neginf=0),
            )


def _axis_label(om: OperatingModel, axis: str) -> str:
    return "age" if axis == "age" else f"length ({om.spec.units.length})"


@styled
def composition_fits(om: OperatingModel, axis: str = "age") -> Figure:
    """Proportions at "age" or at "length", averaged over the years. The end classes are minus and plus groups."""
    found = list(_compositions(om, axis))
    figure, grid = panels(len(found), 4, 1.9 if len(found) > 2 else 2.6)
    for axes, (title, data, observed, expected, _) in zip(grid, found, strict=True):
        axes.bar(data.bins, observed.mean(axis=0), 0.85 * np.diff(data.bins)[0], color="#bbbbbb", label="Observed")
        axes.plot(
            data.bins,
            expected.mean(axis=0),
            color=BLUE,
            marker="o" if axis == "age" else "",
            markersize=3,
            label="Model",
        )
        axes.set(title=fitted_title(axes, title), xlabel=_axis_label(om, axis))
        whole_numbers(axes.xaxis)
    figure.supylabel("mean proportion", fontsize=9)
    legend(figure)
    return figure


@styled
def composition_residuals(om: OperatingModel, axis: str = "age") -> Figure:
    """Standardised residuals by year. A bubble's area is in proportion to its residual."""
    found = list(_compositions(om, axis))
    figure, grid = panels(len(found), 3, 2.3 if len(found) > 2 else 3)
    scale = 22 if axis == "age" else 7
    for axes, (title, data, _, _, residuals) in zip(grid, found, strict=True):
        years, bins = np.meshgrid(om.spec.year_list[data.rows], data.bins, indexing="ij")
        for sign, face, edge in ((1, BLUE, BLUE), (-1, "none", RED)):
            own = residuals * sign > 0
            axes.scatter(
                years[own],
                bins[own],
                scale * abs(residuals[own]),
                facecolors=face,
                edgecolors=edge,
                linewidths=0.6,
                alpha=0.8,
            )
        over_years(axes, title, _axis_label(om, axis), from_zero=False)
        axes.set_xlim(years.min() - 1, years.max() + 1)
        whole_numbers(axes.yaxis)
    if found:
        keys = {"+2: more fish than the model expects": (BLUE, BLUE), "-2: fewer": ("none", RED)}
        legend(
            figure,
            {
                text: grid[0].scatter([], [], 2 * scale, facecolors=face, edgecolors=edge)
                for text, (face, edge) in keys.items()
            },
        )
    return figure


@styled
def key_fits(om: OperatingModel) -> Figure:
    """The mean age as read at each length, over all of each series' age-length keys."""
    data = om.model.data.age_length_keys
    found = [(key, sex) for key, own in data.items() for sex in range(own.counts.shape[1])]
    figure, grid = panels(len(found))
    for axes, (key, sex) in zip(grid, found, strict=True):
        youngest = om.spec.series("age_length_keys")[key].minus or om.spec.ages[0]
        for counts, style, label in (
            (data[key].counts, "ok", "Observed"),
            (om.evaluation.expected["age_length_keys", *key], "-", "Model"),
        ):
            summed = counts[:, sex].sum(axis=0)
            seen = summed.sum(axis=0) > 0
            ages = youngest + np.arange(len(summed)) @ summed[:, seen] / summed[:, seen].sum(axis=0)
            axes.plot(om.spec.length_midpoints[seen], ages, style, markersize=3, label=label)
        sexed = data[key].counts.shape[1] == 2
        axes.set(
            title=joined(*key, om.spec.sex_names[sex] * sexed),
            xlabel=_axis_label(om, "length"),
            ylabel="mean age as read",
        )
    legend(figure)
    return figure


@styled
def regional_fits(om: OperatingModel) -> Figure:
    """Mean abundance by region, as observed and as the model expects."""
    data = om.model.data.regional_averages
    figure, grid = panels(len(data), 2, 3)
    for axes, (key, own) in zip(grid, data.items(), strict=True):
        axes.barh(om.spec.regions, own.numbers.sum(axis=1), color="#bbbbbb", label="Observed")
        axes.plot(
            om.evaluation.expected["regional_averages", *key].sum(axis=1),
            om.spec.regions,
            "o",
            color=BLUE,
            label="Model",
        )
        axes.set(title=joined(*key), xlabel="numbers")
    legend(figure)
    return figure
