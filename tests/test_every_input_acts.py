"""Changes each key of a model and a scenario, and each column of a table. Each must change an output, or be spoken of.

Nothing is fitted: a model stands at its starting values, and its outputs include all that a search would be given.
"""

import contextlib
import copy
import json
import logging
import tomllib
import typing
from pathlib import Path

import every_key
import numpy as np
import pandas as pd
import pytest
import tomli_w
from pydantic import BaseModel
from toy import TWO_STOCKS, write_model, write_rule

import mse
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.draws import Draws
from mse.conditioning.estimation import fits_rates
from mse.conditioning.uncertainty import integrates
from mse.data import assessment_tables, observation_data, population_data, series_tables
from mse.data.models import load_models
from mse.specs.model import ModelSpec
from mse.specs.scenario import ScenarioSpec
from mse.workflows import scenarios

REMOVED = object()
ECHOES = {"scenario", "future", "parameters", "fits", "fingerprint", "path"}  # attributes that only repeat the input
ONLY_SHOWN = ("description", "length")  # words for the reports, which have a test of their own


@pytest.fixture(autouse=True)
def unfitted(monkeypatch):
    def draws_for_run(oms, *_):
        return {om: Draws({"stocks.cod.ssb0": np.array([950.0, 1050])}, {}) for om in oms}, []

    monkeypatch.setattr(scenarios, "operating_models", lambda models, _: [OperatingModel(one, {}) for one in models])
    monkeypatch.setattr(scenarios, "draws_for_run", draws_for_run)


def places(table, path=()):
    """The path to every key and list entry that holds a value, or a list of plain values."""
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        is_nested = isinstance(value, dict) or (isinstance(value, list) and any(isinstance(v, dict) for v in value))
        yield from places(value, (*path, key)) if is_nested else [((*path, key), value)]


def changed(table, path, value):
    table = copy.deepcopy(table)
    inner = table
    for key in path[:-1]:
        inner = inner[key] if isinstance(inner, list) else inner.setdefault(key, {})
    if value is REMOVED:
        del inner[path[-1]]
    else:
        inner[path[-1]] = value
    return table


def nudged(value):
    if isinstance(value, list):  # the last of a span is lowered, since one past the model's end means "and on"
        return [*value[:-1], value[-1] - 1 if isinstance(value[-1], int) else nudged(value[-1])]
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return value - 1 if 1900 < value < 2100 else value + 1 if value < 10 else value * 3 // 2
    return value * 0.9 if isinstance(value, float) else value + "x"


class Watcher:
    """Takes a study's outputs, the cheapest first, and compares them with those before any change."""

    def __init__(self, caplog, *outputs):
        self.caplog, self.outputs = caplog, outputs
        self.before = [self.take(output) for output in outputs]
        assert "no effect" not in caplog.text and "not used" not in caplog.text

    def take(self, output):
        self.caplog.clear()
        with self.caplog.at_level(logging.WARNING), np.errstate(all="ignore"):
            return repr(output()), self.caplog.messages

    def sees_a_change(self):
        with contextlib.suppress(mse.InputError):
            return any(self.take(output) != before for output, before in zip(self.outputs, self.before, strict=True))
        return True


def given_to_a_search():
    found = []
    for model in load_models("model"):
        om = OperatingModel(model, {})
        layout = om.layout
        starts = [owner.other_starts for owner in layout.owners]
        found += [model.weight, om.likelihood(), om.history.ssb.tolist(), starts, layout.phases.tolist()]
        found += [layout.lower.tolist(), layout.upper.tolist(), om.population.pattern.by_weight.sum()]
        found += [fits_rates(model), integrates(model, layout), om.population.catch_errors.tolist()]
    return found


def results_of_a_run():
    base = mse.run("scenario.toml", "out", workers=1, report=False, overwrite=True)
    trials = [mse.open_results("out", trial) for trial in json.loads(base.attrs["trials"])[1:]]
    found = []
    for data in (base, *trials):
        found += [(name, values.values.tolist(), values.attrs) for name, values in data.variables.items()]
        found += [value for name, value in data.attrs.items() if name not in ECHOES]
    return found + [path.read_text() for path in Path("out").glob("objectives.csv")]


def write(study, model, tables):
    folder = study / "operating_models" / "model"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.toml").write_text(tomli_w.dumps(model))
    for name, rows in tables.items():
        pd.DataFrame(rows).to_csv(folder / name, index=False)
    (study / "scenario.toml").write_text(every_key.ONE_RUN)


def key_changes(table):
    for path, value in places(table):
        if path[-1] not in ONLY_SHOWN or "maturity" in path:
            yield path, nudged(value)
            if path != ("format_version",):  # which is optional
                yield path, REMOVED


@pytest.mark.parametrize("make", [every_key.parametric, every_key.tabulated, every_key.discarding])
def test_every_key_of_a_model(study, caplog, make):
    model, tables = make()
    write(study, model, tables)
    watcher, silent = Watcher(caplog, given_to_a_search, results_of_a_run), []
    for path, value in key_changes(model):
        write(study, changed(model, path, value), {})
        if not watcher.sees_a_change():
            silent.append((path, value))
    # A level that is outside the set is not loaded.
    assert [path for path, _ in silent if path[:4] != ("axes", "size", "huge", "stocks")] == []


@pytest.mark.parametrize("make", [every_key.parametric, every_key.tabulated, every_key.discarding])
def test_every_column_of_a_table(study, caplog, make):
    model, tables = make()
    write(study, model, tables)
    watcher, silent = Watcher(caplog, given_to_a_search, results_of_a_run), []
    for name, rows in tables.items():
        for column in pd.DataFrame(rows):
            row = next(row for row in rows if row.get(column) is not None)
            value = {"fitted": 0, "length": 45, "proportion": 0.51, "probability": 0.51}.get(
                column, nudged(row[column])
            )
            write(study, model, {name: [one | {column: value} if one is row else one for one in rows]})
            if not watcher.sees_a_change():
                silent.append((name, column))
        write(study, model, tables)
    assert silent == []


def test_a_key_added_where_nothing_uses_it(study, caplog):
    """Each key of the full model is put into a plain one, which lacks what most of them need."""
    model, tables = every_key.plain()
    full, full_tables = every_key.parametric()
    write(study, model, {name: rows for name, rows in full_tables.items() if name not in tables} | tables)
    cod = ("stocks", "cod")
    pairs = [((), ()), (("data",), ("data",)), (cod, cod), (("indices", "survey"), ("indices", "survey", "cod"))]
    pairs += [((*cod, part), (*cod, part)) for part in ("ssb0", "mortality", "growth", "maturity", "recruitment")]
    pairs += [(("selectivity", "trawl"), ("selectivity", name)) for name in ("rising", "domed")]
    pairs += [
        (("selectivity",), ("selectivity",)),
        (("age_compositions", "trawl"), ("age_compositions", "landed", "cod")),
    ]
    watcher, silent = Watcher(caplog, given_to_a_search, results_of_a_run), []
    for target, source in pairs:
        there, given = model, full
        for key in target:
            there = there[key]
        for key in source:
            given = given[key]
        for key in given.keys() - there.keys() - {"format_version", "description", "fleets"}:
            write(study, changed(model, (*target, key), given[key]), {})
            if not watcher.sees_a_change():
                silent.append((*target, key))
    assert silent == []


def write_scenario_study(study):
    survey = {"indices": {"survey": {"gears": {"old": {}, "new": {"log_q": 0.1}}}}}
    by_length = {"selectivity": {"old": {"by": "length", "half": 50, "width": 5}}}
    estimated = {"stocks": {"cod": {"ssb0": {"start": 1000, "bounds": [100, 9000], "log": True}}}}
    for name, changes in (("toy", {"axes": {"copy": {"a": {}, "b": {}}}}), ("other", estimated)):
        folder = write_model(study, TWO_STOCKS, survey, by_length, changes, name=name)
        indices = pd.read_csv(folder / "indices.csv")
        gear = np.where(indices["series"] == "survey", np.where(indices["year"] < 2010, "old", "new"), "")
        indices.assign(gear=gear).to_csv(folder / "indices.csv", index=False)
    advice = "return mse.Advice(self.step * (data.year - 2020), seen=data.catch().recent_mean(2))"
    write_rule(study, advice, fields="step: float = 100")
    (study / "mine.py").write_text("def last_tac(run):\n    return run.tac[-1]\n")
    years = range(2015, 2024)
    pd.DataFrame({"stock": "cod", "year": years, "ssb": years}).to_csv(study / "assessed.csv", index=False)


def checks_of_a_run():
    return mse.check("out", "operating_models/toy/indices.csv", assessment="assessed.csv").to_csv()


@pytest.mark.parametrize("part", [0, 1, 2])
def test_every_key_of_a_scenario(study, caplog, part):
    write_scenario_study(study)
    usual = tomllib.loads(every_key.SCENARIO) | {"parameter_uncertainty": False}
    trials = {"trials": usual.pop("trials")}  # their keys are tried apart, since a trial doubles the time of a run
    changes = list(key_changes(usual))[part::2] if part < 2 else key_changes(trials)
    usual |= trials if part == 2 else {}
    path_of_file = study / "scenario.toml"
    path_of_file.write_text(tomli_w.dumps(usual))
    watcher, silent = Watcher(caplog, results_of_a_run, checks_of_a_run), []
    for path, value in changes:
        if (path, value) != (("parameter_uncertainty",), REMOVED):  # false is its default
            path_of_file.write_text(tomli_w.dumps(changed(usual, path, value)))
            if not watcher.sees_a_change():
                silent.append((path, value))
    assert silent == []


def test_every_key_of_a_scenario_with_controls(study, caplog):
    write(study, *every_key.discarding())
    tacs = "{'cod': 10 + data.estimate('cod').ssb() / 1000, 'ling': 40 + data.ages().mean()}"
    seen = "seen=data.fleet_catch('shrimp', 'cod').recent_mean(1)"
    advice = f"return mse.Advice(mse.Controls(tac={tacs}, effort=1.5, closed='north'), {seen})"
    write_rule(study, advice, fields="asks_for = ('estimate', 'ages', 'fleet_catches')")
    scenario, path_of_file = tomllib.loads(every_key.CONTROLLED), study / "scenario.toml"
    silent, trials = [], scenario.pop("trials")
    for trial in (None, *trials):  # each alone, which is quicker
        usual = scenario | ({"trials": {trial: trials[trial]}} if trial else {})
        path_of_file.write_text(tomli_w.dumps(usual))
        watcher = Watcher(caplog, results_of_a_run)
        for path, value in key_changes(usual):
            path_of_file.write_text(tomli_w.dumps(changed(usual, path, value)))
            if (path[0] == "trials") == bool(trial) and not watcher.sees_a_change():
                silent.append((path, value))
    # These name all that there are, which is their default.
    assert silent == [
        (("trials", "resampled", "bycatch", "fleets"), REMOVED),
        (("trials", "partly", "recruitment_correlation", "stocks"), REMOVED),
        (("trials", "partly", "sample_size", "samples"), REMOVED),
    ]


def test_a_setting_added_to_a_scenario_that_cannot_use_it(study, caplog):
    write(study, *every_key.plain())
    plain, full = tomllib.loads(every_key.ONE_RUN), tomllib.loads(every_key.SCENARIO)
    additions = [(("future", key), value) for key, value in full["future"].items()]
    additions += [(("check", "gears"), full["check"]["gears"]), (("parameter_uncertainty",), True)]
    additions += [(("future", "stock_share"), {"factor": 2, "stocks": "cod"}), (("future", "recruitment"), {"ramp": 3})]
    additions += [(("future", key), value) for key, value in tomllib.loads(every_key.CONTROLLED)["future"].items()]
    additions += [(("future", "resample_recruitment"), [2015, 2019])]
    additions += [(("models",), {"name": "model", "weight": 2})]
    watcher, silent = Watcher(caplog, results_of_a_run), []
    for path, value in additions:
        (study / "scenario.toml").write_text(tomli_w.dumps(changed(plain, path, value)))
        if not watcher.sees_a_change():
            silent.append(path)
    assert silent == []


def test_the_words_for_the_reports_are_shown(study):
    model, tables = every_key.parametric()
    write(study, model, tables)
    figure = mse.figures.composition_fits(OperatingModel(load_models("model")[0], {}), "length")
    assert any("inches" in axes.get_xlabel() for axes in figure.axes)
    assert "Every equation" in set(mse.catalogue()["description"])
    trials = {"poor": {"description": "Few recruits", "recruitment": 0.5}}
    scenario = tomllib.loads(every_key.ONE_RUN) | {"description": "A short run", "trials": trials}
    (study / "scenario.toml").write_text(tomli_w.dumps(scenario))
    mse.run("scenario.toml", "out")
    page = (study / "out/report.html").read_text(encoding="utf-8")
    assert "A short run. 1 procedure on 1 operating model" in page and "Few recruits</td>" in page


def declared_keys(kind, seen):
    """Each key as (the class that declares it, its name), through every table that `kind` can hold."""
    for inner in typing.get_args(kind):
        yield from declared_keys(inner, seen)
    if isinstance(kind, type) and issubclass(kind, BaseModel) and kind not in seen:
        seen.add(kind)
        for name, field in kind.model_fields.items():
            yield declaring(kind, name), name
            yield from declared_keys(field.annotation, seen)


def declaring(kind, name):
    return [base for base in kind.__mro__ if name in getattr(base, "__annotations__", {})][-1].__name__


def written_keys(part):
    if isinstance(part, BaseModel):
        for name in part.model_fields_set:
            yield declaring(type(part), name), name
            yield from written_keys(getattr(part, name))
    elif isinstance(part, dict | list):
        for inner in part.values() if isinstance(part, dict) else part:
            yield from written_keys(inner)


def test_no_key_or_column_lacks_a_case(study, monkeypatch):
    """If this fails, add the new key or column to tests/every_key.py."""
    texts = (every_key.SCENARIO, every_key.CONTROLLED, every_key.ASSESSED)
    specs = [ScenarioSpec.model_validate(tomllib.loads(text)) for text in texts]
    written = set(written_keys(specs))
    read_table, asked_for, given = series_tables.read_table, set(), set()

    def watched(path, columns, **options):
        asked_for.update((path.name, column.name) for column in columns)
        return read_table(path, columns, **options)

    for module in (series_tables, population_data, observation_data, assessment_tables):
        monkeypatch.setattr(module, "read_table", watched)
    for model, tables in (every_key.parametric(), every_key.tabulated(), every_key.discarding()):
        write(study, model, tables)
        written |= set(written_keys(load_models("model")[0].spec))
        given |= {(name, column) for name, rows in tables.items() for column in pd.DataFrame(rows)}
    declared = {*declared_keys(ModelSpec, set()), *declared_keys(ScenarioSpec, set())}
    assert len(declared) > 200 and declared - written == set()
    assert {file for file, _ in asked_for} == {file for file, _ in given} and asked_for - given == set()
