"""The few lines that answer a run's question, for the report's first screen and the terminal alike."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.analysis.objectives import NOT_MET, UNKNOWN, Standing, standings
from mse.reporting.numbers import IN_PER_CENT, number, statistic_value
from mse.runs.results import recorded, scenario_of
from mse.runs.statistic_labels import statistic_label
from mse.specs.objectives import read_limit
from mse.specs.scenario import BASE_TRIAL

_MOST_NAMED = 6
_MOST_STOCKS_IN_FULL = 2
_CATCH_APART = 0.01  # from the TAC
_COMPARISONS = {"<": "under", "<=": "at most", ">": "over", ">=": "at least"}


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def listed(names: Iterable[str]) -> str:
    names = list(names)
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def in_words(about: Mapping[str, Any], stock: str = "") -> str:
    """A statistic's title for someone who does not know its name. Results of release 0.1 have only the title."""
    return about.get("words", about["title"]) + (f" ({stock})" if stock else "")


def unless_the_only(stock: str, data: xr.Dataset) -> str:
    return "" if [stock] == data["stock"].values.tolist() else stock


def what_was_tested(data: xr.Dataset) -> str:
    years, trials = data["year"].values, len(recorded(data, "trials")) - 1
    size = f"{counted(data.sizes['om'], 'operating model')} with {counted(data.sizes['replicate'], 'replicate')}"
    size += " each" * (data.sizes["om"] > 1)
    in_trials = f", in the base case and {counted(trials, 'trial')}" * (
        trials > 0 and data.attrs["trial"] == BASE_TRIAL
    )
    return f"{counted(data.sizes['procedure'], 'procedure')} on {size}, from {years[0]} to {years[-1]}{in_trials}."


def headline_statistics(data: xr.Dataset, table: pd.DataFrame, verdicts: pd.DataFrame) -> list[tuple[str, str]]:
    """Names and stocks: those of the objectives, then about six, and any that shows those to mislead."""
    base = table[table["trial"] == data.attrs["trial"]]
    values = {name: rows["value"].to_numpy() for name, rows in base.groupby("statistic", sort=False)}
    about = recorded(data, "statistics")
    of_objectives = list(dict.fromkeys(verdicts["statistic"]))
    risks = [name for name in (*of_objectives, *scenario_of(data).statistics, "risk3") if name in about]
    is_caught = np.allclose(values["mean_catch"], values["mean_tac"], rtol=_CATCH_APART)
    names = ["mean_catch" if "mean_catch" in of_objectives else "mean_tac"] if is_caught else ["mean_tac", "mean_catch"]
    names += ["min_tac", "aav"]
    if data.sizes["stock"] <= _MOST_STOCKS_IN_FULL:
        names += ["final_depletion" if np.isnan(values["final_ssb_msy"]).any() else "final_ssb_msy"]
    names += [next((name for name in risks if about[name]["measure"].startswith("risk")), "risk3")]
    names += [name for name in ("shortfall", "failed_fits", "mean_discards") if np.any(values.get(name, 0) > 0)]
    names += ["mean_effort"] * ("mean_effort" in values and _limits_effort(data))
    usual = base[base["statistic"].isin(names)][["statistic", "stock"]].itertuples(index=False, name=None)
    judged = verdicts[["statistic", "stock"]].itertuples(index=False, name=None)
    return list(dict.fromkeys([*judged, *sorted(usual, key=lambda pair: names.index(pair[0]))]))


def _limits_effort(data: xr.Dataset) -> bool:
    return any(entry.startswith("controls.effort") for entry in data["entry"].values.tolist())


def objective_in_words(text: str, verdicts: pd.DataFrame, data: xr.Dataset) -> str:
    about, stocks = recorded(data, "statistics"), data.sizes["stock"]
    limit, rows = read_limit(text), verdicts[verdicts["objective"] == text]
    info, covered = about[rows["statistic"].iloc[0]], [stock for stock in rows["stock"].unique() if stock]
    of = listed(covered) if covered and (stocks > 1 or len(covered) > 1) else ""
    if info["units"] in IN_PER_CENT:
        amount = f"{100 * limit.limit:g}%"
    elif info["units"] in ("ratio", "year", ""):
        amount = f"{limit.limit:g}"
    else:
        amount = f"{number(limit.limit).removesuffix('.00').removesuffix('.0')} {info['units']}"
    title = ", ".join(filter(None, [in_words(info, of), _years_of(info, data["year"].values)]))
    return f"{title}: {_COMPARISONS[limit.comparison]} {amount}."


def _where(trials: Iterable[str]) -> str:
    return listed("the base case" if trial == BASE_TRIAL else trial for trial in trials)


def _outcome(by_trial: Mapping[str, Standing], them: str) -> tuple[int, str]:
    """A rank, best first, and what follows the procedure's name. `{s}` and `{es}` end its verbs."""
    (first, own), *others = by_trial.items()
    failed, unknown = ([trial for trial, one in others if one.verdict == verdict] for verdict in (NOT_MET, UNKNOWN))
    if own.verdict == NOT_MET:
        return 3, f"do{{es}} not meet {them} in {_where([first])}"
    if own.verdict == UNKNOWN:
        return 2, "cannot be judged"
    if not failed and not unknown:
        trials = f" and in {'every' if len(others) > 1 else 'the'} trial" * bool(others)
        return 0, f"meet{{s}} {them} in {_where([first])}{trials}"
    exceptions = [f"not in {_where(failed)}"] if failed else []
    exceptions += [f"cannot be judged in {_where(unknown)}"] if unknown else []
    return 1, f"meet{{s}} {them} in {_where([first])}, but {', and '.join(exceptions)}"


def verdict_lines(verdicts: pd.DataFrame) -> list[str]:
    """Procedures that fare alike share a sentence."""
    if verdicts.empty:
        return []
    by_procedure: dict[str, dict[str, Standing]] = {}
    for (procedure, trial), standing in standings(verdicts).items():
        by_procedure.setdefault(procedure, {})[trial] = standing
    them = "the objectives" if verdicts["objective"].nunique() > 1 else "the objective"
    alike: dict[tuple[int, str], list[str]] = {}
    for procedure, by_trial in by_procedure.items():
        alike.setdefault(_outcome(by_trial, them), []).append(procedure)
    lines = []
    for (_, outcome), procedures in sorted(alike.items(), key=lambda entry: entry[0][0]):
        is_one = len(procedures) == 1
        lines.append(f"{listed(procedures)} {outcome.format(s='s' * is_one, es='es' * is_one)}.")
    if missing := verdicts[verdicts["verdict"] == UNKNOWN].drop_duplicates(["statistic", "stock"]).to_dict("records"):
        labels = listed(statistic_label(row["statistic"], row["stock"]) for row in missing)
        lines.append(f"An objective cannot be met where its statistic is missing: {labels}.")
    close = {
        procedure: [trial for trial, standing in by_trial.items() if standing.within_error]
        for procedure, by_trial in by_procedure.items()
    }
    if cases := [f"{procedure} in {_where(trials)}" for procedure, trials in close.items() if trials]:
        more = f"; and {len(cases) - _MOST_NAMED} more" * (len(cases) > _MOST_NAMED)
        lines.append(
            f"Within Monte Carlo error, so more replicates could reverse it: {'; '.join(cases[:_MOST_NAMED])}{more}."
        )
    return lines


def standing_in_words(standing: Standing) -> str:
    return standing.verdict + ", but close" * standing.within_error


def value_and_spread(row: Any, about: Mapping[str, Any]) -> tuple[str, str]:
    """A median has its 90% interval, and a mean its Monte Carlo error."""
    units = about["units"]
    if np.isnan(row.value):
        return statistic_value(row.value, units), ""
    if about["summary"] == "mean":
        return statistic_value(row.value, units), f"± {statistic_value(row.mc_error, units)}" * (row.mc_error > 0)
    return statistic_value(row.value, units), f"{statistic_value(row.p5, units)} to {statistic_value(row.p95, units)}"


def scale_of(about: Mapping[str, Any], years: np.ndarray) -> str:
    """What a statistic's title leaves out: its units, and its years if they are not the whole projection."""
    units = "" if about["units"] in (*IN_PER_CENT, "ratio", "year") else about["units"]
    return ", ".join(filter(None, [units, _years_of(about, years)]))


def _years_of(about: Mapping[str, Any], years: np.ndarray) -> str:
    first, last = about["years"]
    is_whole = (first, last) == (years[0], years[-1]) or about["measure"] == "failed_fits"
    return "" if is_whole or in_words(about).count(str(last)) else f"{first}-{last}"
