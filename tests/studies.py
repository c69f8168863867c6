"""A hypothesis strategy for whole valid studies, and what must hold in every one of them.

Every parameter is fixed, so nothing is fitted. `make verify` tries 1,000 of these, and the quick tests a few.
Extend `studies` with each new feature of the model or the scenario.
"""

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from hypothesis import strategies as st
from toy import Given

import mse
from mse.conditioning.conditioned import OperatingModel
from mse.population.backend import NUMPY
from mse.population.dynamics import State, spawning_biomass
from mse.population.equilibrium import equilibrium_numbers
from mse.projection.drawn import stack_plans
from mse.projection.kernel import KernelPopulation
from mse.projection.loop import Manager, project
from mse.projection.plan import make_plan
from mse.projection.points import Reference
from mse.projection.step import Orders
from mse.projection.twin import ArrayPopulation
from mse.runs.workers import Workers
from mse.workflows.scenarios import load_scenario

LAST_YEAR = 2020


@dataclass(frozen=True)
class Study:
    model: dict
    tables: dict  # each a list of rows
    scenario: dict
    controls: dict

    def write(self, folder):
        path = Path(folder) / "operating_models" / "drawn"
        path.mkdir(parents=True)
        data = {name: f"{name}.csv" for name, rows in self.tables.items() if rows}
        (path / "model.toml").write_text(tomli_w.dumps(self.model | {"data": data}))
        for name, file in data.items():
            pd.DataFrame(self.tables[name]).to_csv(path / file, index=False)
        scenario = Path(folder) / "scenarios" / "drawn.toml"
        scenario.parent.mkdir()
        scenario.write_text(tomli_w.dumps(self.scenario))
        return scenario


def between(rng, low, high):
    """Even on a log scale."""
    return float(math.exp(rng.uniform(math.log(low), math.log(high))))


def draw_stock(choose, rng, name, model, tables):
    first_age, last_age = model["ages"]
    mortality = min(between(rng, 1.5, 6) / last_age, 1.5)
    form = choose("beverton_holt", "beverton_holt", "ricker", "hockey_stick", "mean")
    steepness = choose(0.22, 0.35, 0.6, 0.85, 1.0)
    recruitment = {"form": form, "steepness": steepness, "sigma": choose(0.3, 0.0, 0.9)}
    recruitment |= {"autocorrelation": choose(0.0, 0.6), "bias_correction": choose(False, True)}
    if form in ("hockey_stick", "mean"):
        del recruitment["steepness"]
        recruitment |= {"breakpoint": 0.18 / steepness} if form == "hockey_stick" else {}
    stock = {"ssb0": between(rng, 1e-2, 1e8), "recruitment": recruitment}
    growth = {"linf": between(rng, 15, 300), "kappa": between(rng, 0.5, 3) * mortality, "t0": -0.3, "weight_a": 1e-5}
    growth["spread"] = {"form": "power", "beta": 0.15}
    maturing = float(rng.uniform(max(first_age, 1), last_age))
    if choose(False, True):
        stock |= {"mortality": mortality, "growth": growth, "maturity": {"age": maturing}}
    else:  # from a table, whose weights and mortality change, and may go on past the last year
        for year in [None, *rng.choice(range(model["years"][0], LAST_YEAR + 4), 2, replace=False).tolist()]:
            heavier, deadlier = between(rng, 0.6, 1.5), between(rng, 0.7, 2.5)
            tables["at_age"] += [
                {"stock": name, "year": year, "age": age, "natural_mortality": mortality * (deadlier if year else 1)}
                | {"weight": heavier * (1 - math.exp(-growth["kappa"] * (age + 0.5))) ** 3}
                | {"maturity": float(age >= maturing)}
                for age in range(first_age, last_age + 1)
            ]
        stock["growth"] = growth
    stock |= choose({}, {}, {"spawning_time": 0.4}, {"mortality_before_spawning": 0.7, "fishing_before_spawning": 0.2})
    stock |= choose(
        {}, {}, {"survival": {"sigma": 0.15}}, {"mean_f_ages": [first_age + 1, (first_age + last_age + 2) // 2]}
    )
    if "regions" in model:
        stock["settlement"] = {"regions": model["regions"], "weights": [1.0, between(rng, 0.1, 10)]}
        stock["movement"] = {"all": {"ages": model["ages"], "gravity": [0, rng.normal()], "residency": 2}}
    if choose(False, False, True):
        stock["initial_numbers"] = {"deviations": {"value": rng.normal(0, 0.5, last_age - first_age).tolist()}}
    if choose(False, True):
        stock["initial_rate"] = mortality * (steepness - 0.2) * 0.02
    return stock, mortality


def draw_curve(choose, rng, ages):
    half, width = float(rng.uniform(*ages)), between(rng, 0.03, 0.2) * ages[1]
    if choose(False, True):
        return {"form": "logistic", "half": half, "width": width}
    return {"form": "double_normal", "peak": half, "left": width + 0.5, "right": 2 * width + 0.5}


@st.composite
def studies(draw):
    """hypothesis chooses the structure, and a seed for the numbers within it."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def choose(*options):
        position = draw(st.integers(0, len(options) - 1))
        # hypothesis tries each seed with many structures, which would otherwise share their numbers.
        rng.bit_generator.advance(1000 * position)
        return options[position]

    first_age = choose(0, 1, 4)
    ages = [first_age, first_age + choose(8, 1, 3, 25, 80)]
    years = list(range(LAST_YEAR + 1 - choose(12, 1, 2, 5, 30), LAST_YEAR + 1))
    model = {"years": [years[0], LAST_YEAR], "ages": ages, "sexes": choose(1, 1, 2)}
    model |= {"catch_equation": choose("baranov", "pope"), "stocks": {}, "fleets": {}, "indices": {}}
    if choose(False, False, False, True):
        model["regions"] = ["inshore", "offshore"]
    model |= {"tac_counts": choose("landings", "removals"), "lengths": {"first": 0, "last": 300, "width": 10}}
    tables = {"catches": [], "indices": [], "at_age": []}
    yields = {}
    for name in ["sole", "dab"][: choose(1, 2)]:
        model["stocks"][name], mortality = draw_stock(choose, rng, name, model, tables)
        yields[name] = 0.1 * mortality * model["stocks"][name]["ssb0"] * choose(0.3, 0.02, 3)

    model["selectivity"] = {"survey": draw_curve(choose, rng, ages)}
    closed_years = choose(0, 0, 2, 6)
    for number, fleet in enumerate(["trawl", "net", "line"][: choose(1, 2, 3)]):
        model["selectivity"][fleet] = draw_curve(choose, rng, ages)
        if len(years) > 1 and choose(False, False, True):
            deviations = rng.normal(0, 0.2, (len(years) - 1, 2)).cumsum(axis=0).ravel().tolist()
            model["selectivity"][fleet]["drift"] = {"sd": 0.2, "knots": ages, "deviations": {"value": deviations}}
        schedule = fleet
        if len(years) > 2 and choose(False, True):
            model["selectivity"][f"{fleet}_new"] = draw_curve(choose, rng, ages)
            change = int(rng.choice(years[1:]))
            schedule = [{"last": change - 1, "curve": fleet}, {"first": change, "curve": f"{fleet}_new"}]
        caught = list(yields)[-1:] if number == 2 else list(yields)
        model["fleets"][fleet] = {"selectivity": dict.fromkeys(caught, schedule)}
        model["fleets"][fleet]["discard_mortality"] = choose(1.0, 0.4)
        if choose(False, False, True):
            kept = {"form": "logistic", "half": ages[0] + 0.5, "width": 0.4, "height": 0.9}
            model["selectivity"][f"{fleet}_kept"] = kept
            model["fleets"][fleet] |= {
                "retention": choose(f"{fleet}_kept", 0.7),
                "recorded": choose("landings", "removals"),
            }
        model["fleets"][fleet] |= {"bycatch": choose(False, True, 0.01)} if number == 2 else {}
        if "regions" in model and number:
            model["fleets"][fleet]["regions"] = [model["regions"][number - 1]]
        for stock in caught:
            tables["catches"] += [
                {"year": year, "stock": stock, "fleet": fleet}
                | {"catch": yields[stock] * between(rng, 0.2, 1) * (year <= LAST_YEAR - closed_years)}
                for year in years
            ]

    for series, source in (("survey", {"selectivity": "survey"}), ("cpue", {"fleet": "trawl"})):
        model["indices"][series] = source | {"sd": between(rng, 0.05, 0.6), "lag": choose(0, 1, 2, 3)}
        seen = choose(years, years[::2], years[-1:], years[:1], [], [LAST_YEAR + 1])
        tables["indices"] += [
            {"series": series, "stock": stock, "year": year, "value": between(rng, 40, 60)}
            for stock in yields
            for year in seen
        ]

    first_year = LAST_YEAR + 1 - min(choose(0, 0, 1, 4), len(years) - 1)
    future = {"max_exploitation": choose(0.9, 0.5, 0.99), "mixed_quotas": choose("target", "first", "last")}
    future |= {"biology": {choose("mean", "resample"): [years[0], first_year - 1]}} if choose(False, True) else {}
    future |= choose({}, {"effort_creep": 0.03, "effort_sd": 0.1}, {"recruitment_correlation": 0.6})
    managed = [name for name, fleet in model["fleets"].items() if not fleet.get("bycatch")]
    if closed_years or choose(False, True):
        future["fleet_shares"] = dict(zip(managed, rng.dirichlet(np.ones(len(managed))).tolist(), strict=True))
    usual_tac = sum(yields.values())
    procedures = [
        {"name": "constant-catch", "label": label, "parameters": {"tac": usual_tac * factor}}
        for label, factor in (("usual", 1), ("greedy", 1000))
    ]
    scenario = {"models": "drawn", "procedures": [*procedures, "index-slope", "fmsy", "no-fishing"], "future": future}
    scenario |= {
        "first_year": first_year,
        "last_year": first_year + 7,
        "replicates": 3,
        "seed": int(rng.integers(1000)),
    }
    controls = choose({"tac": yields}, {"tac": dict.fromkeys(managed, usual_tac / 2)}, {"tac": usual_tac}, {})
    controls |= {"effort": 1.2} if not closed_years and choose(True, False) else {"tac": controls.get("tac", usual_tac)}
    smallest = min(stock["growth"]["linf"] for stock in model["stocks"].values())
    controls |= choose({}, {"min_size": lambda data: smallest * (0.1 + 0.1 * np.arange(data.replicates))})
    controls |= (
        choose({}, {"closed": lambda data: {"inshore": np.arange(data.replicates) > 0}}) if "regions" in model else {}
    )
    return Study(model, tables, scenario, controls)


@dataclass(frozen=True)
class Spy(mse.Procedure):
    """Fails if it can see a year that it should not."""

    lags: dict

    def advise(self, data):
        for series, stock in data.series:
            index = data.index(series, stock)
            assert index.latest == data.year - self.lags[series] and max(index.years, default=0) <= index.latest
            assert np.isfinite(index.values).all() and (index.values > 0).all()
        assert data.catch().years[-1:] in ([], [data.year - 1])
        return mse.Advice(data.tac)


def check_study(study):
    with tempfile.TemporaryDirectory() as folder:
        path = study.write(folder)
        results = mse.run(path, Path(folder) / "out", workers=1, report=False).isel(om=0)
        table = pd.read_csv(Path(folder) / "out/performance.csv")
        kinds = set(pd.read_csv(Path(folder) / "out/cautions.csv")["kind"])
        experiment = load_scenario(path).experiment(Workers(1))
    outlook, plan = experiment.base[0], experiment.plan("base", 0)
    check_catches(results, outlook)
    check_statistics(results, table, kinds)
    assert ("low_bmsy" in kinds) == (results["ssb_msy"] < 0.05 * results["ssb0"]).any()
    check_the_join(outlook, plan)
    check_reference_points(outlook)
    check_the_twins(plan, [*experiment.managers[:2], Manager("controls", Given(study.controls))])
    check_controls(outlook, study.controls)
    check_dynamic_ssb0(results, outlook)
    check_streams(plan, experiment, results)
    check_lanes(outlook, plan, experiment.managers[2])
    lags = {series: index["lag"] for series, index in study.model["indices"].items()}
    project(plan, Manager("spy", Spy(lags)), 1, range(2))


def check_catches(results, outlook):
    for name in ("tac", "catch", "ssb", "recruitment", "fishing"):
        assert np.isfinite(results[name]).all() and (results[name] >= 0).all(), name
    assert not results["catch"].sel(procedure="no-fishing").any()
    spec, tac, is_short = outlook.om.spec, results["tac"].values, results["shortfall"].values == 1
    if spec.has_bycatch:
        return  # check_controls has the catch by fleet
    caught = (results["catch"] + results["discards"] * (spec.tac_counts == "removals")).sum("stock").values
    np.testing.assert_allclose(caught[~is_short], tac[~is_short], rtol=1e-8)
    assert (caught[is_short] < tac[is_short]).all()
    cap = outlook.steady_fishery.rule.max_fishing
    heaviest = results["fishing"].max("stock").values
    assert heaviest.max() <= cap * (1 + 1e-12)
    is_there = (results["ssb"] > 1e-40 * results["ssb0"]).all("stock").values
    if not any(stock.mean_f_ages for stock in spec.stocks.values()):
        np.testing.assert_allclose(heaviest[is_short & is_there], cap, rtol=1e-9)  # nothing else may stop a fleet


def check_statistics(results, table, kinds):
    """A statistic is missing only with a caution, and never has a value where its reference point has none."""
    blank = table[table["value"].isna()]
    lacks_effort = blank["statistic"] == "mean_effort"  # of a fleet that did not fish in the last year
    assert "missing_statistic" in kinds or not lacks_effort.any()
    blank = blank[~lacks_effort]
    assert set(blank["statistic"]) <= {"final_ssb_msy", "min_ssb_msy", "recovery_year", "p_green"}
    assert blank.empty or kinds & {"no_msy", "fmsy_on_cap"}
    without_msy = table["stock"].isin(results["stock"].values[np.isnan(results["msy"].values)])
    assert table.loc[without_msy & (table["statistic"] == "p_green"), "value"].isna().all()
    risks = table[table["statistic"].str.startswith("risk")]
    assert risks["value"].between(0, 1).all() and (risks["mc_error"] >= 0).all()
    assert (risks.loc[risks["value"].isin([0, 1]), "mc_error"] > 0).all()


def calm(plan):
    recruitment = [one._replace(sigma=0.0) for one in plan.recruitment]
    return replace(plan, recruitment=recruitment)


def check_the_join(outlook, plan):
    """Recruits come from the spawners of the right year, on either side of the join. The curve is written out here."""
    om, lag = outlook.om, outlook.om.spec.ages[0]
    run = project(calm(plan), Manager("none", mse.load_procedure("constant-catch")), 1, range(1)).trajectories
    for position, (name, stock) in enumerate(om.spec.stocks.items()):
        ssb = dict(zip(om.spec.year_list.tolist(), om.history.ssb[:, position], strict=True))
        ssb |= dict(zip(run.years, run.ssb[name][:, 0], strict=True))
        parents = np.array([ssb.get(year - lag, om.history.parents[0, position]) for year in run.years])
        depletion, steepness = parents / stock.ssb0.value, stock.recruitment.steepness.value
        if stock.recruitment.form == "hockey_stick":
            relative = np.minimum(depletion / stock.recruitment.breakpoint.value, 1)
        elif stock.recruitment.form == "ricker":
            relative = depletion * (5 * steepness) ** (1.25 * (1 - depletion))
        else:
            relative = 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)
        np.testing.assert_allclose(run.recruitment[name][:, 0], om.population.curve.r0[position] * relative, rtol=1e-9)


def check_reference_points(outlook):
    """Each equilibrium is shown to be one by a year of the kernel. None yields more than MSY, and FMSY yields that."""
    biology = outlook.future.biology
    averaged = biology.model_copy(update={"mean": biology.mean or biology.resample, "resample": None})
    future = outlook.future.model_copy(update={"biology": averaged})
    points, om = outlook.reference_points, outlook.om
    step = make_plan(replace(outlook, future=future), {}, Reference()).steps[-1]
    year, highest = step.conditions, outlook.steady_fishery.highest_rates
    is_managed = np.array([line.kind == "effort" for line in step.lines])
    best = np.nan_to_num(points.rate)
    most = np.divide(highest, best, out=np.ones(len(best)), where=best > 0)
    # The step has FMSY in it, so these are multiples of that.
    for multiples in [
        *np.outer(np.geomspace(1e-4, 1, 25), most),
        0 * most + 0.99,
        np.minimum(1.01, most),
        0 * most + 1,
    ]:
        unit_rates = np.where(is_managed, om.population.unit_stocks @ multiples, 1)
        fishing = (unit_rates @ year.pattern.selectivity).reshape(year.mortality.shape)
        if fishing.max() > step.rule.max_fishing * (1 + 1e-12):
            return  # the bycatch alone is past the cap
        numbers = equilibrium_numbers(NUMPY, step.rule, year, fishing)
        ssb = spawning_biomass(NUMPY, step.rule, numbers, year, fishing)
        is_alive = ssb > 1e-9 * year.curve.ssb0  # `equilibrium_numbers` has a floor, which a steepness of 1 can reach
        start = State(numbers * (np.arange(numbers.shape[-1]) > 0), np.tile(ssb[:, None], om.spec.ages[0]))
        engine = KernelPopulation(start, 1)
        for _ in range(2):
            outcome = engine.advance(step, None, np.ones((len(ssb), 1)), Orders(unit_rates[:, None]), with_details=True)
        counted = (outcome.details.counted[:, 0] * is_managed) @ om.population.unit_stocks
        np.testing.assert_allclose(outcome.ssb[is_alive, 0], ssb[is_alive], rtol=1e-8)
        assert (counted[is_alive] <= np.nan_to_num(points.msy[is_alive]) * (1 + 1e-8)).all()
    has_msy = is_alive & (best > 0)
    for found, point in (
        (counted, points.msy),
        (outcome.ssb[:, 0], points.ssb_msy),
        (outcome.fishing[:, 0], points.f_msy),
    ):
        np.testing.assert_allclose(found[has_msy], point[has_msy], rtol=1e-8)


def check_controls(outlook, controls):
    """No quota or effort is passed, and a quota is met unless the year is flagged."""
    future = outlook.future.model_copy(update={"effort_sd": 0})
    plan = make_plan(replace(outlook, future=future, with_details=True), {})
    run, spec = project(plan, Manager("controls", Given(controls)), 1, range(3)).trajectories, outlook.om.spec
    managed = [name for name, fleet in spec.fleets.items() if not fleet.bycatch]
    np.testing.assert_allclose(sum(run.fleet_catch.values()), run.total_catch, rtol=1e-10, atol=1e-200)
    assert all((discards >= 0).all() for discards in run.discards.values())
    for fleet in managed if "effort" in controls else ():
        assert (run.effort[fleet] <= controls["effort"] * (1 + 1e-10)).all()
    if "tac" in controls and spec.tac_counts == "landings":
        landed = sum(run.fleet_catch[fleet] for fleet in managed)
        assert (landed <= run.tac * (1 + 1e-8)).all()
        np.testing.assert_allclose(landed[~run.shortfall], run.tac[~run.shortfall], rtol=1e-8)


def check_dynamic_ssb0(results, outlook):
    """It is the same under any procedure, and is the stock itself if that has never been fished."""
    dynamic = results["dynamic_ssb0"]
    np.testing.assert_allclose(dynamic, np.broadcast_to(dynamic.isel(procedure=0), dynamic.shape), rtol=1e-10)
    starts_unfished = not any(stock.initial_rate or stock.initial_numbers for stock in outlook.om.spec.stocks.values())
    if starts_unfished and not outlook.om.model.data.catches.any():
        np.testing.assert_allclose(dynamic.isel(procedure=0), results["ssb"].sel(procedure="no-fishing"), rtol=1e-9)


def check_the_twins(plan, managers):
    for manager in managers:
        fast = project(plan, manager, 3, range(3)).trajectories
        plain = project(plan, manager, 3, range(3), engine=ArrayPopulation).trajectories
        for name in ("catch", "ssb", "recruitment", "fishing", "index", "dynamic_ssb0", "fleet_catch"):
            for key, values in getattr(fast, name).items():
                np.testing.assert_allclose(values, getattr(plain, name)[key], rtol=1e-10, atol=1e-80, err_msg=name)


def check_lanes(outlook, plan, manager):
    """Beside a larger stock in the other lanes, as a draw of the parameters, a replicate is as it was alone."""
    other = OperatingModel(outlook.om.model, {})
    for stock in other.spec.stocks.values():
        other.values.numbers[stock.ssb0.name] = np.array(1.5 * stock.ssb0.value)
    drawn = stack_plans(plan, [make_plan(replace(outlook, om=other), {}), plan])
    together = project(drawn.for_replicates(range(3)), manager, 3, range(3)).trajectories
    alone = project(plan, manager, 3, range(1, 2)).trajectories
    for stock, ssb in together.ssb.items():
        np.testing.assert_allclose(ssb[:, 1], alone.ssb[stock][:, 0], rtol=1e-10, atol=1e-80)
        assert ssb[0, 0] != ssb[0, 1]


def check_streams(plan, experiment, results):
    """A replicate run alone is the same as in the whole run, with its other procedures."""
    alone = project(plan, experiment.managers[2], experiment.spec.seed, range(2, 3)).trajectories
    np.testing.assert_array_equal(alone.tac[:, 0], results["tac"].sel(procedure="index-slope", replicate=2))
