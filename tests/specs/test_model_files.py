"""Mistakes in model and scenario files."""

import pytest
from toy import write_model, write_scenario

from mse.data.models import load_models
from mse.errors import InputError


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stocks": {"cod": {"recruitment": {"stepness": 0.7}}}}, "unknown key 'stepness'. Did you mean 'steepness'"),
        ({"stocks": {"cod": {"recruitment": {"steepness": 0.1}}}}, "steepness: it must stay above 0.2"),
        ({"stocks": {"cod": {"ssb0": {"start": 5, "bounds": [10, 20]}}}}, "within the bounds"),
        ({"stocks": {"cod": {"ssb0": "stocks.cod.ssb0 * 2"}}}, "leads back to itself"),
        ({"stocks": {"cod": {"ssb0": "__import__('os').getcwd()"}}}, "not a number, nor arithmetic"),
        ({"fleets": {"trawl": {"selectivity": "yuong"}}}, "Did you mean 'young'"),
        ({"data": {"catches": "landings.csv"}}, "landings.csv: there is no such file"),
        ({"indices": {"survey": None}}, r"indices.csv, row 21: model.toml declares no \[indices.survey\]"),
        ({"years": [2001, 2021]}, "no catch for cod line in 2021"),
        ({"format_version": 2}, "Upgrade mse"),
    ],
)
def test_a_mistake_in_a_model(study, change, message):
    with pytest.raises(InputError, match=message):
        load_models(write_model(study, change))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"replicate": 5}, "unknown key 'replicate'. Did you mean 'replicates'"),
        ({"replicates": 0}, "replicates: Input should be greater"),
        ({"models": "tyo"}, "no model named 'tyo'"),
        ({"last_year": 2010}, "before the first year"),
        ({"first_year": 2024}, "Give the catch of 2021"),
        ({"tacs": {"1990": 5}}, "tacs: 1990 is outside"),
        ({"procedures": ["omp-2010"]}, "there is no series 'cpue_wc'"),
        ({"procedures": ["constant-catch"] * 2}, "two procedures are labelled"),
        (
            {"procedures": [{"name": "index-slope", "parameters": {"gian": 2}}]},
            "no parameter 'gian'. Did you mean 'gain'",
        ),
        ({"procedures": [{"name": "index-slope", "parameters": {"gain": "big"}}]}, "must be a number"),
        ({"trials": {"a": {"missing": {"series": "servey"}}}}, "trials.a.missing: 'servey' is not among"),
        ({"trials": {"a": {"recruitment": {"factor": 0.5, "first": 2050}}}}, "its years are outside"),
        ({"trials": {"a": {"past": {"stocks": {"cod": {"mortalty": 1}}}}}}, "unknown key 'mortalty'"),
        ({"statistics": {"aav": {"limit": 2}}}, "`limit` does not apply to aav"),
        ({"statistics": {"x": {"measure": "risk1", "relative_to": 1900}}}, "no spawning biomass for 1900"),
        ({"statistics": {"aav": {"years": [2000, 2030]}}}, "must lie within the projection"),
    ],
)
def test_a_mistake_in_a_scenario_exits_with_2_and_writes_nothing(study, cli, settings, message):
    write_model(study)
    status, _, error = cli("run", write_scenario(study, **settings), "--out", "new/out")
    assert (status, message in error, "Traceback" in error) == (2, True, False), error
    assert not (study / "new").exists()


def test_a_missing_or_malformed_scenario(study, cli):
    assert cli("run", "omp2010")[::2] == (
        2,
        "Error: There is no scenario named 'omp2010', and no such file. Did you mean 'omp-2010'?\n",
    )
    (study / "bad.toml").write_text("models = [")
    status, _, error = cli("run", "bad.toml")
    assert status == 2 and "bad.toml: this is not valid TOML" in error


def test_the_study_comes_before_the_library(study, cli):
    write_model(study, {"description": "mine"}, name="hake-2010")
    assert load_models("hake-2010")[0].spec.description == "mine"
    listing = cli("list")[1]
    assert "hake-2010 (this study)" in listing and "a.paradoxus=104.5" in listing and "omp-2010-robustness" in listing
