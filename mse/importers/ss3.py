"""Stock Synthesis 3.24 and 3.30, from Report.sso alone. This is its population; its other parts are in ss3_*.py."""

from pathlib import Path

import numpy as np

from mse.errors import InputError
from mse.importers.assessment import Assessment
from mse.importers.catch_equations import ratio
from mse.importers.folding import Seasons, Spawning, folded
from mse.importers.gaps import carried_on, in_years
from mse.importers.reshaping import drop_youngest_age, restate_recruits
from mse.importers.ss3_fleets import read_fleets
from mse.importers.ss3_indices import read_indices
from mse.importers.ss3_report import Report, whole
from mse.importers.ss3_results import (
    last_ssb_cv,
    read_curve,
    read_reported,
    say_how_it_ended,
    say_what_its_forecast_assumes,
)
from mse.importers.ss3_run import Run

_LIKE_A_WEIGHT = (0.4, 1.6)  # the oldest fish's fecundity over their weight
_M_VARIES, _SAME_RECRUITS = 0.002, 1e-4


def read_ss3(text: str, path: Path) -> Assessment:
    run = Run(Report(text, path))
    mortality = _mortality(run) * run.lengths_of_seasons[:, None, None, None]
    changes_sex = any("Herm" in label for label in run.parameters)
    seasons = Seasons(
        sex_of_group=run.sex_of_morph * (not changes_sex),
        durations=run.lengths_of_seasons / run.lengths_of_seasons.sum(),
        numbers=run.numbers,
        mortality=mortality,
        fleets=read_fleets(run, mortality),
        is_pope=run.is_pope,
    )
    assessment = folded(
        seasons,
        _spawning(run),
        _weight(run),
        program=f"Stock Synthesis {run.report.version}",
        files=[path],
        years=run.years,
        ages=run.ages,
        reported=read_reported(run),
    )
    assessment.movement = _movement(run, seasons)
    assessment.indices = read_indices(run, assessment, seasons)
    assessment.curve = read_curve(run)
    assessment.last_ssb_cv = last_ssb_cv(run)
    say_how_it_ended(run)
    say_what_its_forecast_assumes(run)
    if changes_sex:
        run.caution("folded", "the fish change sex, so the two sexes became one, with the last year's mix at each age")
    if abs(run.lengths_of_seasons.sum() - 1) > 0.01:
        months = 12 * run.lengths_of_seasons.sum()
        run.caution("assumed", f"each of its years is {months:.3g} months long, and so is each year of a projection")
    assessment.cautions += run.cautions
    _name_the_spawning_output(assessment)
    _count_recruits_as_it_does(assessment)
    return assessment


def _mortality(run: Run) -> np.ndarray:
    """Yearly rates, for each growth pattern, sex and time of birth. Older files give one set for all years."""
    table = run.report.table("Natural_Mortality", "gp", "sex", "seas")
    keys = [key for key in ("gp", "sex", "settlement", "birthseas") if key in table and key in run.morphs]
    rates = np.full(run.grid.shape, np.nan)
    for morph in range(len(run.morphs)):
        is_of_morph = np.all([table.numbers(key) == run.morphs.numbers(key)[morph] for key in keys], axis=0)
        rows = table.where(is_of_morph)
        if "yr" in table:
            rates[:, :, morph] = carried_on(run.grid.of(rows, ["yr", "seas", "area"]))
        else:
            rates[:, :, morph] = run.grid.of(rows, ["seas"])[:, None]
    whole(rates, table, "the morphs")
    return rates if "yr" in table else rates * _changes_in_mortality(run, rates)[:, None, :, None]


def _changes_in_mortality(run: Run, rates: np.ndarray) -> np.ndarray:
    """[year, morph, age]. The run with no fishing shows each year's M, against the one set that is printed."""
    changes = np.ones((len(run.years), len(run.morphs), len(run.ages)))
    table = run.report.optional("Z_AT_AGE_Annual_1", "gp", "sex", "yr")
    for morph in range(len(run.morphs)) if table else ():
        assert table is not None
        is_of_morph = np.all([table.numbers(key) == run.morphs.numbers(key)[morph] for key in ("gp", "sex")], axis=0)
        by_year = run.grid.of(table.where(is_of_morph), ["yr"])
        by_year[:, -2:] = by_year[:, -3:-2]  # the last two are mixed with the plus group
        if not (by_year > 0).all() or (np.ptp(by_year, axis=0) / by_year[0])[1:].max() < _M_VARIES:
            continue
        printed = run.lengths_of_seasons @ rates[0, :, morph, 0]
        changes[:, morph] = by_year / by_year[abs(by_year - printed)[:, 1:-2].sum(axis=1).argmin()]
    return changes


def _spawning(run: Run) -> Spawning:
    """The rows are of the spawning season, and only of females."""
    rows = run.factor("Fecund")
    output = carried_on(run.grid.of(rows, ("yr", "morph")))
    whole(output[:, run.sex_of_morph == 0], rows, "the Fecund rows")
    share = np.array(run.spawning_delay / run.lengths_of_seasons[run.spawning_season])
    return Spawning(run.spawning_season, share, share, np.nan_to_num(output)[:, :, None])


def _weight(run: Run) -> np.ndarray:
    """At the start of the year. Only a user's own index would need it, so a fleet's will do if there is no other."""
    weight = np.full((len(run.years), *run.grid.shape[2:]), np.nan)
    if table := run.report.optional("BIOMASS_AT_AGE", "morph", "beg/mid"):
        biomass = run.grid.of(table.with_text("beg/mid", "B"), ("yr", "seas", "morph", "area"))[:, 0]
        weight = ratio(biomass, run.numbers[:, 0], np.nan)
    elif table := run.report.optional("MEAN_BODY_WT(Begin)", "morph", "yr"):
        weight[:] = carried_on(run.grid.of(table))[:, 0, :, None]
    else:
        run.caution("assumed", "there is no table of weights at the start of the year, so they are those of the catch")
    return np.where(np.isnan(weight), run.weights(None)[:, 0, :, None], weight)


def _movement(run: Run, seasons: Seasons) -> np.ndarray | None:
    """[age, from, to]: the seasons' movements one after another, for the last year's mix of growth patterns."""
    areas, table = run.grid.shape[3], run.report.optional("MOVEMENT", "seas", "gp", "source_area")
    if areas > 1 and table is None and any(label.startswith("MoveParm") for label in run.parameters):
        raise run.report.lacks("MOVEMENT")
    if areas == 1 or not table:
        return None
    patterns = run.morphs.numbers("gp")
    moved = np.zeros((len(run.ages), areas, areas))
    for pattern in np.unique(patterns):
        yearly = np.tile(np.eye(areas), (len(run.ages), 1, 1))
        for season in range(len(seasons.durations)):
            rows = table.where((table.numbers("gp") == pattern) & (table.numbers("seas") == season + 1))
            matrix = np.zeros_like(yearly)
            sources, ends = (rows.numbers(key).astype(int) - 1 for key in ("source_area", "dest_area"))
            matrix[:, sources, ends] = whole(rows.values, rows, "its rates").T
            matrix += np.eye(areas) * (1 - matrix.sum(axis=2, keepdims=True))
            if season == len(seasons.durations) - 1:  # at the year's end, its fish are a year older when they move
                matrix = np.concatenate([matrix[1:], matrix[-1:]])
            yearly = yearly @ matrix
        moved += yearly * seasons.entering[-1, patterns == pattern].sum(axis=0).T[:, :, None]
    if any(label.startswith("MoveParm") and ("_BLK" in label or "_DEV" in label) for label in run.parameters):
        run.caution("folded", "movement changed over the years, and the model has that of the last")
    return moved / moved.sum(axis=2, keepdims=True)


def _name_the_spawning_output(assessment: Assessment) -> None:
    """The file does not say whether it is a mass, or eggs or pups."""
    assert assessment.fecundity is not None
    for_each_kg = ratio(assessment.fecundity[-1, 0], assessment.weight[-1, 0]).max()
    is_mass = _LIKE_A_WEIGHT[0] < for_each_kg < _LIKE_A_WEIGHT[1]
    assessment.units["spawning"] = "tonnes" if is_mass else "spawning output"


def _count_recruits_as_it_does(assessment: Assessment) -> None:
    """Its table shows fish that settle within a season as more than they are, to allow for M before they settle.

    So the youngest age gets the recruits that it reports, with an M that leaves the same survivors.
    """
    assert assessment.numbers is not None
    reported = assessment.reported
    while not assessment.numbers[..., 0].any() and len(assessment.ages) > 2:  # they settle in a later year
        drop_youngest_age(assessment)
        reported.recruitment = in_years(reported.recruitment, assessment.years + 1, assessment.years)
    factors = carried_on(ratio(reported.recruitment, assessment.numbers[..., 0].sum(axis=(1, 2)), np.nan))
    if not (factors > 0).all():
        raise InputError(f"{assessment.files[0]}: its recruits are not numbers above zero, so the run failed.")
    if abs(factors - 1).max() > _SAME_RECRUITS:
        restate_recruits(assessment, factors)
