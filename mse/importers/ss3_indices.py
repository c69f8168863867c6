"""The indices of a run of Stock Synthesis."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from mse.importers.assessment import Assessment, Index
from mse.importers.catch_equations import ratio
from mse.importers.folding import Seasons, folded_survey
from mse.importers.gaps import carried_on, some
from mse.importers.indices import abundance_seen
from mse.importers.ss3_report import Table, number, whole
from mse.importers.ss3_run import Run

_NUMBERS, _BIOMASS, _SPAWNERS, _RECRUITS = "0", "1", "30", "33"
_NORMAL = "-1"
_OTHER_KINDS = {"2": "effort", "31": "recruitment deviations", "32": "spawners times recruitment deviations"}
_OTHER_KINDS |= {"34": "depletion", "35": "a parameter's deviations", "36": "recruitment deviations"}
_FOLLOWS = 0.05  # the SD of the log of ours over theirs


def read_indices(run: Run, assessment: Assessment, seasons: Seasons) -> list[Index]:
    """One for each fleet and season, since a series of ours has one value a year."""
    table = run.report.optional("INDEX_2", "fleet", "obs", "se")
    if table is None:
        run.caution("left_out", "the table INDEX_2 was switched off, so the indices cannot be read")
        return []
    table = table.where(np.isfinite(table.numbers("fleet") + table.numbers("yr") + table.numbers("seas")))
    is_used = table.numbers("use") > 0 if "use" in table else np.ones(len(table), dtype=bool)
    if not is_used.all():
        names = [run.fleet_name(int(fleet)) for fleet in np.unique(table.numbers("fleet")[~is_used])]
        run.caution("left_out", f"{(~is_used).sum()} values of {some(names)} were not fitted by the assessment")
    table, indices = table.where(is_used), []
    for fleet in map(int, np.unique(table.numbers("fleet"))):
        rows, kind = table.where(table.numbers("fleet") == fleet), run.of_fleet("survey_units", fleet)
        if kind not in (_NUMBERS, _BIOMASS, _SPAWNERS, _RECRUITS):
            what = _OTHER_KINDS.get(kind, "an unknown kind")
            run.caution("left_out", f"{run.fleet_name(fleet)} is an index of {what}, which cannot be simulated")
            continue
        its_seasons = np.unique(rows.numbers("seas"))
        for season in its_seasons:
            index = _index(run, assessment, seasons, fleet, rows.where(rows.numbers("seas") == season))
            indices.append(replace(index, name=f"{index.name}_season_{season:g}") if len(its_seasons) > 1 else index)
    return indices


def _index(run: Run, assessment: Assessment, seasons: Seasons, fleet: int, rows: Table) -> Index:
    name, kind, errors = run.fleet_name(fleet), run.of_fleet("survey_units", fleet), rows.numbers("se")
    catching = next((one for one in assessment.fleets if one.name == name), None)
    plain = Index(
        name=f"{name}_cpue" if catching else name,
        years=rows.numbers("yr").astype(int),
        values=rows.numbers("obs"),
        timing=_timing(run, name, rows),
        errors=ratio(errors, rows.numbers("obs")) if run.of_fleet("survey_error", fleet) == _NORMAL else errors,
        is_cpue=catching is not None,
    )
    everywhere = np.ones(assessment.mortality.shape)
    spawning_time = float(assessment.mortality_before_spawning[-1, 0, -1])
    is_recruit = np.arange(len(run.ages)) == (assessment.numbers.sum(axis=(0, 1, 2)) > 0).argmax()  # type: ignore[union-attr]
    special = {
        _SPAWNERS: replace(plain, timing=spawning_time, selectivity=everywhere, weight=assessment.fecundity),
        _RECRUITS: replace(plain, timing=0.0, selectivity=everywhere * is_recruit),
    }
    if kind in special:
        return special[kind]

    area = rows.numbers("area")[0] if "area" in rows else number(run.of_fleet("area", fleet) or "1")
    selected, weight = _selected(run, fleet)
    if catching and catching.released is not None:  # its catch rate is of what it keeps
        by_season = next(one for one in seasons.fleets if one.name == name)
        selected = selected * carried_on(ratio(by_season.kept, by_season.kept + by_season.released, np.nan))
        selected, weight = np.nan_to_num(selected), by_season.catch_weight
    selectivity, weight = folded_survey(assessment, seasons, int(area) - 1, plain.timing, selected, weight)
    index = replace(plain, selectivity=selectivity, weight=weight if kind == _BIOMASS else None, region=int(area) - 1)

    # 3.24 marks an index of spawners or of recruits only in its control file.
    candidates = [index, *special.values()]
    misses = [_miss(assessment, candidate, rows) for candidate in candidates]
    if misses[0] > _FOLLOWS and min(misses) < _FOLLOWS / 10:
        return candidates[int(np.argmin(misses))]
    if misses[0] > _FOLLOWS:
        finding = f"the fish that {name} sees differ from the assessment's by {misses[0]:.0%} in a usual year"
        run.caution("import_differs", finding)
    if _spread(rows.numbers("exp"), rows.numbers("vuln_bio")) > _FOLLOWS:
        run.caution(
            "folded", f"the catchability of {name} changed with the years or with abundance, and is now constant"
        )
    if catching and catching.released is None and len(seasons.durations) == 1 and catching.full_rate is not None:
        return replace(index, fleet=name)
    return index


def _timing(run: Run, name: str, rows: Table) -> float:
    in_years = (rows.numbers("month") - 1) / 12 if "month" in rows else rows.numbers("time") - rows.numbers("yr")
    timings = whole(in_years, rows, "the times") / run.lengths_of_seasons.sum()
    if np.ptp(timings) > 1 / 12:
        run.caution("folded", f"the month of {name} changed over the years, and the model has its usual one")
    return float(np.clip(np.median(timings), 0, 1))


def _spread(ours: np.ndarray, theirs: np.ndarray) -> float:
    is_known = (ours > 0) & (theirs > 0)
    return float(np.log(ours[is_known] / theirs[is_known]).std()) if is_known.sum() > 1 else 0.0


def _miss(assessment: Assessment, index: Index, rows: Table) -> float:
    """How far our abundance is from being in proportion to theirs."""
    return _spread(abundance_seen(index, assessment)[:, 0], rows.numbers("vuln_bio"))


def _selected(run: Run, fleet: int) -> tuple[np.ndarray, np.ndarray]:
    """Selectivity and weight [year, season, morph, age]. For a survey, 3.24 gives only their parts."""
    if run.has_factor("Asel2", fleet):
        return run.at_age("Asel2", fleet), run.weights(fleet)
    biology = run.report.table("Biology_at_age_in_endyr", "morph", "len_mid")

    def by_age(column: str) -> np.ndarray:
        values = np.full((*run.grid.shape[1:3], len(run.ages)), np.nan)
        morphs = np.searchsorted(run.grid.morphs, biology.numbers("morph"))
        values[biology.numbers("seas").astype(int) - 1, morphs, biology.numbers("age").astype(int)] = biology.numbers(
            column
        )
        return whole(values, biology, "the morphs")

    curves = run.report.table("LEN_SELEX", "factor", "fleet").with_text("factor", "Lsel")
    curves = curves.where(curves.numbers("fleet") == fleet)
    at_length, at_age = _by_sex(run, curves), _by_sex(run, run.factor("Asel", fleet))
    edges = np.concatenate([[-np.inf], (curves.classes[1:] + curves.classes[:-1]) / 2, [np.inf]])
    lengths = np.diff(ndtr((edges - by_age("len_mid")[..., None]) / by_age("sd_mid")[..., None]))
    selected = at_age[:, None] * np.einsum("yml,smal->ysma", at_length, lengths)
    return selected, np.broadcast_to(by_age(f"selwt:_{fleet}"), selected.shape)


def _by_sex(run: Run, rows: Table) -> np.ndarray:
    """[year, morph, age or length], from rows for each sex in the years in which they change."""
    of_sex = [rows.where(rows.numbers("sex") == sex + 1) for sex in run.sex_of_morph]
    values = np.stack([run.grid.of(own, ["yr"], by_length=True) for own in of_sex], axis=1)
    return whole(carried_on(values), rows, "a survey's rows")
