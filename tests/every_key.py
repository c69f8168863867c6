"""Studies that between them use every key and every column. A new key must be added here, where it has an effect."""
# ruff: noqa: E501  (an inline table of TOML cannot be broken)

import itertools
import tomllib

import numpy as np

PARAMETRIC = """
format_version = 1
description = "Every equation"
years = [2011, 2020]
ages = [0, 5]
sexes = 2
regions = ["north", "south"]
regions_from = 2014
lengths = { first = 0, last = 60, width = 10 }
units = { mass = "t", numbers = "thousands", length = "inches", weight_scale = 2 }
catch_equation = "pope"
catch_weight_timing = 0.4
estimation = "penalised"
fishing_rates = "fitted"
msy = { fleets = ["trawl"], years = 7 }
parameters = { shared = 0.35 }

[data]
catches = "catches.csv"
indices = "indices.csv"
age_compositions = "ages.csv"
length_compositions = "lengths.csv"
age_length_keys = "keys.csv"
ageing_error = "errors.csv"
regional_averages = "averages.csv"
male_shares = "males.csv"
variants = ["new"]
until = 2018

[stocks.cod]
mortality = { young = 0.5, old = 0.6, ages = [1, 3], male_factor = 1.2, rise_penalty_sd = 0.3 }
maturity = { age = 2, width = 0.5 }
spawning_share = 0.8
female_share = 0.6
spawners = "both"
initial_rate = { start = 0.02, bounds = [0, 1] }
initial_numbers = { sd = 0.7, deviations = { value = [0.1, -0.2, 0.3, 0.1, 0.2] } }
initial_catch = { value = 10, sd = 0.1 }
depletion = { value = 0.5, sd = 0.1 }
settlement = { regions = ["south", "north"], weights = [1, 2], limits = [{ regions = ["north"], at_most = 0.5 }] }
movement.all = { ages = [0, 4], regions = ["south", "north"], gravity = [0, 1], residency = 1, forbidden = [["north", "south"]] }
male_growth = { linf = 50, kappa = 0.3, weight_a = 1e-5, spread = { form = "linear", first = 3, second = 4, last = 6 } }

[stocks.cod.ssb0]
start = 1000
bounds = [100, 9000]
log = true
phase = 2
prior = { mean = 900, sd = 1 }
other_starts = [2000]

[stocks.cod.growth]
linf = 60
kappa = 0.3
t0 = -0.5
weight_a = 1e-5
weight_b = 3.1
spread = { form = "power", beta = 0.3, gamma = 0.8 }
distribution = "lognormal"
first_age_offset = 0.3

[stocks.cod.recruitment]
form = "ricker"
steepness = 0.7
gamma = 0.8
sigma = "parameters.shared + 0.1"
final_sigma = 0.1
taper_years = 3
autocorrelation = 0.3
bias_correction = false
deviations_from = 2014
deviations_until = 2017
deviations = { value = [0.1, -0.2, 0.3, 0.1] }
sum_to_zero_sd = 0.5

[stocks.ling]
ssb0 = 800
mortality = 0.4
maturity = { length = 30 }
growth = { linf = 60, kappa = 0.3, t0 = -0.5, weight_a = 1e-5, spread = { form = "power", beta = 0.2 } }
recruitment = { steepness = 0.7 }
settlement = { regions = ["north", "south"], weights = [1, 1] }

[selectivity]
rising = { form = "logistic", half = 2, width = 0.6, slope = 0.2, slope_after = 3, zero_below = 1, young_scale = 0.5, young_until = 1 }
domed = { form = "double_logistic", half = 1, width = 0.5, fall_half = 4, fall_width = 1, female_scale = 0.8 }
long = { form = "double_normal", by = "length", peak = 35, left = 10, right = 20, drift = { sd = 0.2, knots = [20, 40], first = 2016, last = 2017, deviations = { start = [0.1, -0.2], bounds = [-1.0, 1.0] } } }
free = { form = "free", knots = [0, 1, 3], values = [0.2, 1, 0.9], slope = 0.3, smoothing = 2 }
sexed = { form = "by_sex", female = "rising", male = "domed" }

[fleets.trawl]
selectivity = [{ last = 2012, like = 2016 }, { first = 2013, last = 2015, curve = "sexed" }, { first = 2018, curve = "domed" }]

[fleets.line]
selectivity = "long"
regions = ["south"]
catch_sd = [{ first = 2013, last = 2016, sd = 0.1 }]

[indices.aged.cod]
at_age = [1, 2]
plus_group = true
sd = [0.2, 0.3]

[indices.survey.cod]
selectivity = "free"
gears = { old = {}, new = { log_q = 0.2, selectivity = "domed" } }
future_gear = "old"
regions = ["north"]
month = 2
sd = 0.2
catchability = 0.5
max_catchability = 0.4
weight = 2
units = "kg"
lag = 1

[indices.young.cod]
ages = [0, 1]
timing = 0.3
measure = "numbers"
sd = 0.3

[indices.mixed.both]
fleet = "trawl"
stock_catchability = { cod = 0.1, ling = 0.2 }
future = false

[age_compositions.landed.cod]
fleets = ["trawl"]
minus = 1
plus = 4
weight = 2
likelihood = "multinomial"
sample_size = 50
by_sex = true
ageing_error = true

[length_compositions.measured.cod]
survey = "survey"
min_sd = 5
bin_width = 20
growth_timing = 0
retention = { half = 12, width = 3 }

[length_compositions.trawl.ling]
likelihood = "dirichlet_multinomial"
theta = 0.5

[age_length_keys.trawl.cod]
plus = 4

[regional_averages.mapped.cod]
survey = "survey"
years = [2015, 2018]
minus = 10
plus = 30
bin_width = 20
min_sd = 0.2
abundance_weight = 2
length_weight = 3
"""

TABULATED = """
years = [2011, 2020]
ages = [1, 4]
sexes = 2
regions = ["north", "south"]
selectivity.given = { form = "table", column = "trawl" }
fleets.trawl.selectivity = "given"
index_weights = "catch"
indices.spring = { selectivity = "given", timing = 0.2, sd = 0.2 }

[data]
catches = "catches.csv"
at_age = "at_age.csv"
numbers = "numbers.csv"
movement = "movement.csv"
settlement = "settlement.csv"
survivors_covariance = "covariance.csv"
cautions = "cautions.csv"
variants = ["new"]

[stocks.cod]
ssb0 = 1000
recruitment = { steepness = 0.7 }
movement.all.ages = [1, 4]

[axes.size]
small = { weight = 2 }
large = { stocks.cod.ssb0 = 1500 }
huge = { sensitivity = true, stocks.cod.ssb0 = 3000 }
"""

DISCARDING = """
years = [2011, 2020]
ages = [1, 4]
regions = ["north", "south"]
tac_counts = "removals"
units.spawning = "million eggs"
data = { catches = "catches.csv", at_age = "at_age.csv", discards = "discards.csv", age_compositions = "ages.csv", variants = ["new"] }
selectivity.met = { form = "table", column = "met" }
selectivity.kept = { form = "logistic", half = 2, width = 0.5, height = 0.9 }
indices.survey = { selectivity = "met", sd = 0.2, survey_weight = "seen" }
indices.winter = { selectivity = "met", sd = 0.2, timing = 0 }
age_compositions.trawl.cod = { part = "discards" }

[stocks.cod]
r0 = 300
spawning_time = 0.4
fishing_before_spawning = "early"
fecundity = "eggs"
mean_f_ages = [1, 3]
reference_points = { Blim = 200, Fpa = 0.1 }
settlement = { regions = ["north", "south"], weights = [1, 2] }
survival = { sigma = 0.2, bias_correction = false, deviations_from = 2020, deviations = { value = [0.1, 0.2, -0.1] } }

[stocks.cod.recruitment]
form = "hockey_stick"
breakpoint = 0.85
rounding = 0.1
deviations_from = 2015
deviations = { value = [0.1, -0.2, 0.3, 0.1, -0.4, 0.2] }
curve_years = [2015, 2019]

[stocks.ling]
ssb0 = 900
mortality_before_spawning = 0.3
spawning_weight = "seen"
settlement = { regions = ["north", "south"], weights = [1, 1] }
recruitment = { steepness = 0.7, deviations_from = 2018, deviations = { value = [0.1, -0.2, 0.3] } }

[fleets.trawl]
selectivity = "met"
retention = "kept"
discard_mortality = 0.6
recorded = "removals"
catch_in = "numbers"
catch_weight = "landed"
discard_weight = "seen"
discard_sd = 0.3

[fleets.shrimp]
selectivity = "kept"
bycatch = 0.02
"""

# Each of these keys has a test in tests/projection/test_full_assessment.py, since it needs fits.
ASSESSED = """
models = "toy"
last_year = 2024
procedures = [{ name = "ices-msy", assessment = { model = "own", only = { M = "high" }, changes = {}, this_year = true, fallback = "stop" } }]
"""

# Of that model. The rule sets a TAC by stock, caps the effort, and closes a region.
CONTROLLED = """
models = "model"
procedures = ["rule.py"]
last_year = 2024
replicates = 4
reference_points = ["f01"]
objectives = ["risk3 < 0.05"]
kobe = { biomass = "ssb_spr40", fishing = "f_spr30" }
statistics.trawling = { measure = "mean_effort", fleets = "trawl" }
statistics.green = { measure = "p_green", fishing_relative_to = "Fpa" }

[future]
biology = { mean = [2015, 2019], with_curves = true }
survival_sigma = 0.1
index_correlation = { correlation = 0.4 }
mixed_quotas = "last"
effort_sd = 0.1
effort_moved = 0.5
effort_creep = { factor = 1.1 }
bycatch = { factor = 2 }
sample_size = { factor = 0.5 }
recorded_catch_sd = 0.2
assessment_bias = 0.1
assessment_sd = 0.3
assessment_autocorrelation = 0.7

[trials.resampled]
biology = { resample = [2015, 2019] }
resample_recruitment = [2018, 2020]
bycatch = { per_year = 0.1, fleets = "shrimp" }

[trials.partly]
recruitment_correlation = { correlation = 0.2, stocks = ["cod", "ling"] }
index_correlation = { correlation = 0.2, series = "survey" }
sample_size = { factor = 0.2, samples = "trawl" }
"""

PLAIN = """
years = [2011, 2020]
ages = [0, 5]
data = { catches = "catches.csv", indices = "indices.csv", age_compositions = "ages.csv" }
selectivity.trawl = { form = "logistic", half = 2, width = 0.5 }
fleets.trawl.selectivity = "trawl"
indices.survey = { selectivity = "trawl", sd = 0.2 }
age_compositions.trawl = {}

[stocks.cod]
ssb0 = { value = 1000 }
mortality = { young = 0.4 }
maturity = { age = 2 }
growth = { linf = 60, kappa = 0.3, weight_a = 1e-5 }
recruitment = { steepness = 0.7 }
"""

ONE_RUN = 'models = "model"\nprocedures = "constant-catch"\nlast_year = 2024\nreplicates = 2'

# Its models are those of tests/toy.py, with two stocks.
SCENARIO = """
format_version = 1
description = "Every setting"
models = [{ name = "toy", only = { copy = "a" }, weight = 2 }, "other"]
first_year = 2020
last_year = 2027
window = [2021, 2026]
replicates = 3
seed = 2
parameter_uncertainty = true
store = ["tac", "catch", "ssb", "recruitment", "index"]
logged_replicates = 1
tacs = { 2020 = 60 }

[[procedures]]
name = "rule.py"
label = "mine"
parameters = { step = 110.0 }
max_tac = 400
min_tac = 190
fixed_tacs = { 2021 = 300 }
interval = 2

[future]
share_years = 8
fleet_shares = { trawl = 0.6, line = 0.4 }
max_exploitation = 0.3
uncertain_ages = 2
recruitment_sigma = 0.5
recruitment_autocorrelation = 0.4
bias_correction = false
cpue_autocorrelation = 0.5
catch_sd = 0.1
carrying_capacity = { factor = 0.8, ramp = 3, per_year = 0.01, first = 2021, last = 2024, stocks = "cod" }
natural_mortality = { factor = 1.2 }
recruitment = { factor = 0.7 }
catchability = { factor = 1.2, series = "cpue" }
hyperstability = { power = 0.5, series = "cpue" }
missing = { series = "survey", every = 2 }
index_noise = { factor = 2, series = "survey" }
catch = { factor = 1.1, reported = false }
stock_share = { factor = 1.5, stocks = "cod", fleets = "line" }
selectivity_shift = { ages = 0.5, fleets = "line" }

[statistics]
low = { measure = "risk1", years = [2022, 2027], stocks = "cod", limit = 0.25, title = "Low" }
least = { measure = "min_ssb", relative_to = 2015 }
level = { measure = "relative_index", series = "cpue", summary = "mean", better = "lower" }
mine = { function = "mine.py:last_tac" }

[trials.other-past]
description = "Another M"
past = { stocks.cod.mortality = 0.35 }

[check]
base_year = 2017
gears.old.cod = 0.9
discrepancies = { gap = "survey" }
limit_years = { cod = 2015 }
"""

YEARS = range(2011, 2021)


def rows(measured, **keys):
    """A row for each combination of the keys, with a value about `measured` for each column named there."""
    rng = np.random.default_rng(1)
    return [
        dict(zip(keys, labels, strict=True)) | {name: size * rng.uniform(0.8, 1.2) for name, size in measured.items()}
        for labels in itertools.product(*keys.values())
    ]


def with_flags(table, flags=("variant", "fitted")):
    """The table in the variant `new`, with one more row in another."""
    usual = {"variant": "new", "fitted": 1}
    kept = [row | {flag: usual[flag] for flag in flags} for row in table]
    return [*kept, kept[0] | {"variant": "old"}]


def parametric():
    cod, both, sexes, ages = ["cod"], ["cod", "ling"], ["female", "male"], range(6)
    sampled = {"year": [2015, 2019], "sex": ["both"]}
    indices = rows({"value": 50, "se": 5}, series=["survey"], stock=cod, year=YEARS)
    indices = [row | {"gear": "old" if row["year"] < 2016 else "new"} for row in indices]
    indices += rows({"value": 50}, series=["young"], stock=cod, year=YEARS)
    indices += rows({"value": 50}, series=["aged"], stock=cod, year=YEARS, age=[1, 2])
    indices += rows({"value": 50}, series=["mixed"], stock=["both"], year=YEARS)
    lengths = rows({"count": 9}, series=["measured"], stock=cod, **sampled, length=range(0, 70, 10))
    lengths += rows(
        {"count": 9}, series=["trawl"], stock=["ling"], **sampled, length=range(0, 70, 10), sample_size=[20]
    )
    aged = rows({"count": 9}, series=["landed"], stock=cod, year=[2015, 2016], sex=sexes, age=ages)
    keys = rows({"count": 3}, series=["trawl"], stock=cod, **sampled, reader=["ann"], length=[20, 40], age=ages)
    catches = rows({"catch": 12}, year=YEARS, stock=both, fleet=["trawl", "line"])
    averages = rows({"count": 9}, series=["mapped"], stock=cod, region=["north", "south"], length=range(0, 70, 10))
    return tomllib.loads(PARAMETRIC), {
        "catches.csv": with_flags(catches, ["variant"]),
        "indices.csv": with_flags(indices),
        "ages.csv": with_flags([row | {"sample_size": 30 if row["year"] == 2015 else None} for row in aged]),
        "lengths.csv": with_flags(lengths),
        "keys.csv": with_flags(keys),
        "errors.csv": rows({}, stock=cod, reader=["ann"], true_age=[2], age=[2, 3], probability=[0.5]),
        "averages.csv": with_flags(averages),
        "males.csv": rows({"male_proportion": 0.4}, year=[2015, 2016], stock=cod, fleet=["trawl"]),
    }


def tabulated():
    cod, sexes, regions, ages = ["cod"], ["female", "male"], ["north", "south"], range(1, 5)
    biology = {"natural_mortality": 0.4, "weight": 1, "catch_weight": 1.2, "maturity": 0.7, "trawl": 0.8}
    moves = rows({}, stock=cod, age_group=["all"], from_region=regions, to_region=regions, proportion=[0.5])
    return tomllib.loads(TABULATED), {
        "catches.csv": rows({"catch": 30}, year=YEARS, stock=cod, fleet=["trawl"], variant=["new"]),
        "at_age.csv": with_flags(rows(biology, stock=cod, sex=sexes, year=[2022, None], age=ages), ["variant"]),
        "numbers.csv": rows({"numbers": 100}, year=YEARS, stock=cod, sex=sexes, region=regions, age=ages),
        "movement.csv": with_flags(moves, ["variant"]),
        "settlement.csv": with_flags(rows({}, stock=cod, region=regions, proportion=[0.5]), ["variant"]),
        "covariance.csv": rows({"covariance": 0.04}, stock=cod, age=[2], other_age=[2], variant=["new"]),
        "cautions.csv": rows({}, finding=["the plus group is a guess"], kind=["assumed"], variant=["new"]),
    }


def discarding():
    both, ages = ["cod", "ling"], range(1, 5)
    biology = {"natural_mortality": 0.4, "weight": 1, "catch_weight": 1.2, "maturity": 0.7, "met": 0.8}
    biology |= {"early": 0.5, "eggs": 2, "seen": 0.9, "landed": 1.3}
    return tomllib.loads(DISCARDING), {
        "catches.csv": rows({"catch": 20}, year=YEARS, stock=both, fleet=["trawl", "shrimp"]),
        "at_age.csv": rows(biology, stock=both, year=YEARS[::-1], age=ages[::-1]),
        "discards.csv": with_flags(rows({"discards": 9, "se": 1}, year=[2015, 2016], stock=["cod"], fleet=["trawl"])),
        "ages.csv": rows({"count": 9}, series=["trawl"], stock=["cod"], year=[2015, 2019], age=ages),
    }


def plain():
    return tomllib.loads(PLAIN), {
        "catches.csv": rows({"catch": 30}, year=YEARS),
        "indices.csv": rows({"value": 50}, series=["survey"], year=YEARS),
        "ages.csv": rows({"count": 9}, series=["trawl"], year=[2015, 2019], age=range(6)),
    }
