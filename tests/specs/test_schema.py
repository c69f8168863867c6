"""The JSON Schemas take the files as people write them, and no misspelt key."""

import json
import re
import tomllib

import every_key
import pytest
from jsonschema import Draft7Validator
from schemas import problems
from toy import ROOT

from manual.key_pages import page_texts
from mse.specs.descriptions import descriptions
from mse.specs.model import ModelSpec
from mse.specs.scenario import ScenarioSpec
from mse.specs.schema import schema_text, specifications
from mse.specs.settings import merged
from mse.specs.shorthand import expand_shorthand

STUDIES = [ROOT, ROOT / "mse" / "starter", *sorted(ROOT.glob("tests/samples/*"))]
FILES = [
    (kind, path)
    for kind, pattern in (("model", "operating_models/*/model.toml"), ("scenario", "scenarios/*.toml"))
    for study in STUDIES
    for path in sorted(study.glob(pattern))
]
EVERY_KEY = {
    **dict.fromkeys(["PARAMETRIC", "TABULATED", "DISCARDING", "PLAIN"], "model"),
    **dict.fromkeys(["ASSESSED", "CONTROLLED", "ONE_RUN", "SCENARIO"], "scenario"),
}
# The places whose last key is the user's own name for something.
NAME = re.compile(
    r"""(^|\.)(axes|axes\.\w+|parameters|stocks|selectivity|fleets|indices|\w+_compositions|age_length_keys
    |regional_averages|gears|movement|reference_points|discard_mortality|only|statistics|trials|fleet_shares
    |discrepancies)\.[\w-]+$|\.(cod|ling|both|all)$""",
    re.VERBOSE,
)


def with_change(kind, text):
    return merged(tomllib.loads(every_key.PLAIN if kind == "model" else every_key.ONE_RUN), tomllib.loads(text))


@pytest.mark.parametrize("kind", ["model", "scenario"])
def test_a_schema_is_sound_and_stands_alone(kind):
    schema = json.loads(schema_text(kind))
    Draft7Validator.check_schema(schema)
    assert set(re.findall(r'"\$ref": "(.*?)"', schema_text(kind))) == {
        f"#/definitions/{name}" for name in schema["definitions"]
    }


def described_keys(schema):
    if isinstance(schema, dict):
        for key, part in schema.get("properties", {}).items():
            yield key, part.get("description", "")
    for inner in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from described_keys(inner)


@pytest.mark.parametrize("kind", ["model", "scenario"])
def test_every_key_is_described(kind):
    """If this fails, put a docstring under the key in its specification."""
    keys = list(described_keys(json.loads(schema_text(kind))))
    assert len(keys) > 200 and [key for key, text in keys if not text.endswith(".")] == []


def test_the_pages_of_keys_are_current_and_whole():
    pages = page_texts()
    for name, text in pages.items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "run `python -m manual.key_pages`"
    both = "".join(pages.values())
    said = {(key, text) for kind in specifications().values() for key, text in descriptions(kind).items()}
    listed = set(re.findall(r"(?m)^\| `(?:\w+\.)*(\w+)` \|.*\| (.*) \|$", both))
    assert said == listed


@pytest.mark.parametrize(("kind", "path"), FILES, ids=[str(path.relative_to(ROOT)) for _, path in FILES])
def test_every_file_in_the_repository_is_valid(kind, path):
    assert problems(kind, tomllib.loads(path.read_text(encoding="utf-8"))) == []


def misspellings(table, path=()):
    """The table with each key misspelt in turn, but for those that are names."""
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        if isinstance(key, str) and not NAME.search(".".join(map(str, (*path, key)))):
            yield (*path, key), {name + "x" * (name == key): part for name, part in table.items()}
        if isinstance(value, dict | list):
            for place, inner in misspellings(value, (*path, key)):
                yield place, {**table, key: inner} if isinstance(table, dict) else [inner]


@pytest.mark.parametrize(("name", "kind"), EVERY_KEY.items())
def test_every_key_is_valid_and_no_misspelling_of_it(name, kind):
    given = tomllib.loads(getattr(every_key, name))
    assert problems(kind, given) == []
    # Only the section with the slip is checked, which is quicker. Beside it is the least that is valid.
    rest = {"axes": {}} if kind == "model" else tomllib.loads(every_key.ONE_RUN)
    assert problems(kind, rest) == []
    unseen = []
    for place, wrong in misspellings(given):
        section = place[0] + "x" * (len(place) == 1)
        if not problems(kind, rest | {section: wrong[section]}):
            unseen.append(place)
    assert unseen == []


@pytest.mark.parametrize(
    "text",
    [
        'stocks.cod.initial_numbers = "free"',
        'stocks.cod.initial_numbers = "equilibrium"',
        "stocks.cod.initial_numbers = { sd = 0.5 }",
        "stocks.cod.depletion = 0.3",
        'stocks.cod.mortality = "stocks.cod.growth.kappa * 1.5"',
        "stocks.cod.recruitment = { deviations_from = 2012, deviations = { phase = 3 } }",
        "selectivity.trawl.drift = true",
        "selectivity.trawl.drift = { sd = 0.1 }",
        'selectivity.other = { form = "free", knots = [1, 3] }',
        'fleets.trawl = { selectivity = { cod = "trawl" }, retention = 0.5, catch_sd = 0.1 }',
        'fleets.trawl.retention = [{ curve = "trawl" }]',
        "fleets.trawl.discard_mortality = { start = 0.5, bounds = [0, 1] }",
        "indices.ibts = { at_age = [1, 2], plus_group = true, sd = [0.2, { start = 0.2, bounds = [0.1, 1] }] }",
        "indices.survey.cod.sd = 0.3",
    ],
)
def test_a_short_form_that_mse_takes_in_a_model(text):
    given = with_change("model", text)
    ModelSpec.model_validate(expand_shorthand(given))
    assert problems("model", given) == []


@pytest.mark.parametrize(
    "text",
    [
        'models = { name = "a", only = { centre = 1950, M = ["low", "high"] } }',
        'procedures = ["a", { name = "b", assessment = "own" }]',
        'procedures = { name = "b", assessment = { changes = { stocks.cod.mortality = 0.3 } } }',
        'objectives = "risk3 < 0.05"',
        "tacs = { 2020 = 5, 2021 = { cod = 3 } }",
        'future = { biology = "last", effort_creep = 0.02, index_correlation = 0.5 }',
        "future.recruitment = [0.5, { ramp = 2 }]",
        "trials.a.past = { indices.survey.catchability.prior.mean = 0.3, selectivity.trawl.half = 3 }",
    ],
)
def test_a_short_form_that_mse_takes_in_a_scenario(text):
    given = with_change("scenario", text)
    ScenarioSpec.model_validate(given)
    assert problems("scenario", given) == []


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("model", 'catch_equation = "baranof"'),
        ("model", "selectivity.trawl.peak = 3"),  # a key of another form
        ("model", 'stocks.cod.initial_numbers = "fre"'),
        ("model", "fleets.trawl.discard_mortality = { start = 0.5, bonds = [0, 1] }"),
        ("model", "indices.survey.catchabilty = { start = 0.5, bounds = [0, 1] }"),
        ("model", "axes.M.low = { weight = 0 }"),
        ("scenario", "tacs = { next = 5 }"),
        ("scenario", "future.past = {}"),
        ("scenario", "future.stock_share = 2"),
        ("scenario", "procedures = { label = 'no name' }"),
        ("scenario", "trials.a.past.stocks.cod.mortalty = 0.3"),
    ],
)
def test_a_mistake_is_marked(kind, text):
    assert problems(kind, with_change(kind, text))


def test_a_needed_key_may_be_left_to_a_level():
    given = tomllib.loads(every_key.PLAIN)
    level = {"years": given.pop("years"), "stocks": {"cod": {"recruitment": given["stocks"]["cod"].pop("recruitment")}}}
    assert problems("model", given) == ["$: 'years' is a required property"]
    assert problems("model", given | {"axes": {"a": {"one": level | {"weight": 2, "sensitivity": True}}}}) == []
