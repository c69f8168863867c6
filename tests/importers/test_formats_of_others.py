"""ASAP, SAM, WHAM, FLR and Lowestoft files, against one invented stock."""

import invented
import numpy as np
import pytest
from invented import AGES, DENSITY, SLOPE, YEARS, flindex, flstock, quant, r, saved, simulated
from studies_of_imports import imported

import mse
from mse.conditioning.replay import replayed_ssb
from mse.data.models import load_models
from mse.importers.reading import read_assessments
from mse.population.backend import NUMPY
from mse.population.recruitment import expected_recruits

STOCK = simulated()
NO_LUCK = {"recruitment_sigma": 0, "survival_sigma": 0, "uncertain_ages": 0}


def written(path, text):
    path.write_text(text)
    return path


FILES = {
    "asap": lambda folder: [written(folder / "run.txt", invented.asap(STOCK))],
    "sam": lambda folder: [saved(folder / "model", {"dat": invented.sam(STOCK)["data"], "fit": invented.sam(STOCK)})],
    "older wham": lambda folder: [saved(folder / "fit.rds", invented.wham(STOCK, has_regions=False))],
    "newer wham": lambda folder: [saved(folder / "fit.rds", invented.wham(STOCK, has_regions=True))],
    "flstock": lambda folder: [
        saved(folder / "a.rds", flstock(STOCK)),
        saved(folder / "b.rds", r({"A": flindex(STOCK)})),
    ],
    "lowestoft": lambda folder: [invented.lowestoft(folder / "data", STOCK)],
}


@pytest.mark.parametrize("format", FILES)
def test_each_format_gives_the_true_stock(tmp_path, format):
    study = imported(tmp_path, *FILES[format](tmp_path))
    om, rows = study.om, slice(-1 if format == "sam" else None)  # SAM has no catch weights in its last year
    np.testing.assert_allclose(om.history.ssb[:, 0], STOCK.ssb, rtol=1e-6)
    np.testing.assert_allclose(om.history.fishing[:, 0, 0, 0], STOCK.f, rtol=1e-5)
    np.testing.assert_allclose((om.catches + om.discards)[rows, 0], STOCK.catch[rows], rtol=1e-6)
    thrown_back = STOCK.f if format in ("flstock", "lowestoft") else STOCK.by_fleet[0] * ("wham" not in format)
    discards = (thrown_back * (1 - STOCK.landed) * STOCK.exposed * STOCK.catch_weight).sum(axis=1)
    np.testing.assert_allclose(om.discards[rows, 0], discards[rows], rtol=1e-5)
    assert replayed_ssb(om, 0, len(YEARS) - 1) == pytest.approx(STOCK.ssb[-1], rel=1e-5)
    seen = (STOCK.n * np.exp(-0.75 * (STOCK.m + STOCK.f)))[:, :4]
    abundance = np.hstack([fit.abundance for fit in om.evaluation.indices.values()])
    np.testing.assert_allclose(abundance, seen if abundance.shape[1] > 1 else seen.sum(axis=1)[:, None], rtol=1e-5)
    assert sum(data.values for data in om.model.data.indices.values()) == pytest.approx(STOCK.survey.sum(axis=1))
    if format not in ("flstock", "lowestoft"):
        spawners = np.array([[100.0], [3000.0]])
        sigma = om.spec.stocks["stock"].recruitment.sigma.value
        expected = SLOPE * spawners / (1 + DENSITY * spawners) * np.exp(sigma**2 / 2)  # theirs is of the median
        np.testing.assert_allclose(expected_recruits(NUMPY, om.population.curve, spawners), expected, rtol=1e-3)
    assert "import_differs" not in study.findings


def test_asaps_live_discards_and_its_undirected_fleet(tmp_path):
    spec = imported(tmp_path, *FILES["asap"](tmp_path)).om.spec
    assert spec.fleets["fleet_1"].discard_mortality["stock"].value == 0.5 and spec.fleets["fleet_2"].bycatch


def test_sams_covariance_gives_the_spread_that_sampling_its_states_does(tmp_path):
    states = 2 * len(AGES) + 1
    signs = np.where(np.arange(states) < len(AGES), 1, -1)  # more fish go with less fishing
    covariance = 0.01 * np.outer(signs, signs) + 0.005 * np.eye(states)
    study = imported(tmp_path, saved(tmp_path / "fit.rds", invented.sam(STOCK, covariance)))
    errors = np.exp(np.random.default_rng(1).multivariate_normal(np.zeros(states), covariance, 100_000))
    fishing = STOCK.by_fleet[0, -1] * errors[:, 6:12] + STOCK.by_fleet[1, -1] * errors[:, 12:]
    left = STOCK.n[-1] * errors[:, :6] * np.exp(-STOCK.m[-1] - fishing)
    output = (np.exp(-0.3 * STOCK.m) * STOCK.mat * STOCK.weight)[-1]
    recruits = SLOPE * STOCK.ssb[-1] / (1 + DENSITY * STOCK.ssb[-1]) * np.exp(0.3**2 / 2)
    expected = np.log(recruits * output[0] + left[:, :-1] @ output[1:] + left[:, -1] * output[-1])

    future = {"recruitment_sigma": 0, "survival_sigma": 0}
    ssb = np.log(study.run(2021, "no-fishing", 4000, future=future)["ssb"].values.ravel())
    assert ssb.std() == pytest.approx(expected.std(), rel=0.04) and ssb.mean() == pytest.approx(
        expected.mean(), abs=0.01
    )
    np.testing.assert_array_equal(
        np.log(study.run(2021, "no-fishing", 7, future=future)["ssb"].values.ravel()), ssb[:7]
    )
    assert study.run(2021, "no-fishing", 5, future=NO_LUCK)["ssb"].std() < 1e-6


def test_sams_errors_by_age_and_a_fit_that_failed(tmp_path):
    study = imported(tmp_path, saved(tmp_path / "fit.rds", invented.sam(STOCK, opt={"convergence": 1})))
    sds = [study.om.spec.indices[f"autumn_survey_age_{age}"]["stock"].sd.value for age in range(1, 5)]
    assert sds == [0.4, 0.2, 0.2, 0.2] and study.om.spec.stocks["stock"].survival.sigma.value == 0.1
    assert "did not converge: its optimiser stopped with code 1" in study.findings
    assert "assessment_not_converged" in study.run(2021).attrs["cautions"]


@pytest.mark.parametrize("has_regions", [False, True])
def test_whams_own_process_errors(tmp_path, has_regions):
    """Its SDs are of the innovations, here with correlations of 0.6 between ages and 0.8 between years."""
    fit = invented.wham(STOCK, has_regions=has_regions)
    correlations = np.log([1.6 / 0.4, 1.8 / 0.2, 1])
    own = {"trans_NAA_rho": correlations[:2] / 2, "log_NAA_sigma": np.log([0.24, 0.12])}
    data = {"n_NAA_sigma": 2, "NAA_sigma_pointers": 1 + (AGES > 1)}
    if has_regions:
        own = {"trans_NAA_rho": correlations[None, None], "log_NAA_sigma": np.log(0.12 * (1 + (AGES == 1)))[None, None]}
        data = {"NAA_re_model": 2}
    changes = {
        "parList": dict(fit["parList"].items()) | own,
        "input": {"data": dict(fit["input"]["data"].items()) | data},
    }
    stock = imported(tmp_path, saved(tmp_path / "fit.rds", r(dict(fit.items()) | changes))).om.spec.stocks["stock"]
    found = [stock.recruitment.sigma.value, stock.recruitment.autocorrelation, stock.survival.sigma.value]
    assert found == pytest.approx([0.24 / 0.48, 0.8, 0.12 / 0.48])


def test_a_last_weight_of_zero_stays_in_the_history_and_out_of_the_projection(tmp_path):
    weight = STOCK.weight.copy()
    weight[-1, -1] = 0
    study = imported(tmp_path, saved(tmp_path / "a.rds", flstock(STOCK, **{"stock.wt": quant(weight, "kg")})))
    output = STOCK.mat[-1] * np.exp(-0.3 * STOCK.m[-1]) * np.append(weight[-1, :-1], weight[-2, -1])
    results = study.run(2021, "no-fishing", future=NO_LUCK)
    assert results["ssb"].item() == pytest.approx(np.append(results["recruitment"], STOCK.survivors) @ output)
    assert study.om.history.ssb[-1, 0] < 0.99 * STOCK.ssb[-1] and "stock weight is 0 at age 6" in study.findings


def test_weights_in_other_units_and_a_last_year_with_no_catch(tmp_path):
    slots = dict.fromkeys(("catch.wt", "landings.wt", "discards.wt"), quant(1000 * STOCK.catch_weight, "g"))
    slots["harvest"] = quant(STOCK.f * (YEARS < 2020)[:, None], "f")
    study = imported(tmp_path, saved(tmp_path / "a.rds", flstock(STOCK, **slots)))
    np.testing.assert_allclose(study.om.model.data.catches[:-1, 0], STOCK.catch[:-1], rtol=1e-6)
    assert "no catch in 2020, so the last TAC is 0" in study.findings


def test_mature_males_count_in_the_projection_too(tmp_path):
    def both(values, units="NA", males=1.0):
        return quant(np.stack([values.T, (males * values).T], axis=-1)[..., None, None, None], units, unit_names="FM")

    slots = {
        name: both(slot.array[:, :, 0, 0, 0, 0].T, *slot.labels("units"))
        for name, slot in flstock(STOCK).attributes.items()
        if slot.labels("dim")[:1] == ["6"]
    }
    slots["stock.wt"] = both(STOCK.weight, "kg", males=AGES / 4)
    study = imported(tmp_path, saved(tmp_path / "a.rds", flstock(STOCK, **slots)))
    output = (STOCK.mat * STOCK.weight * np.exp(-0.3 * STOCK.m))[-1] * (1 + AGES / 4)
    results = study.run(2021, "no-fishing", future=NO_LUCK)
    assert results["ssb"].item() == pytest.approx(np.append(results["recruitment"] / 2, STOCK.survivors) @ output)
    assert "scaled" not in study.findings


def test_a_damaged_file_among_lowestoft_files_is_named(tmp_path):
    written(invented.lowestoft(tmp_path / "data", STOCK) / "lf.dat", "")
    assert "nothing is read from lf.dat" in imported(tmp_path, tmp_path / "data").findings


def test_process_error_is_measured_where_it_is_not_stated(tmp_path):
    study = imported(tmp_path, saved(tmp_path / "a.rds", flstock(simulated(process_error=0.15))))
    assert study.om.spec.stocks["stock"].survival.sigma.value == pytest.approx(0.15, rel=0.15)


def test_fish_past_a_last_age_that_is_no_plus_group_count_for_nothing(tmp_path):
    stock = simulated(plus_group=False)
    study = imported(tmp_path, saved(tmp_path / "a.rds", flstock(stock, plus_group=np.nan)))
    assert replayed_ssb(study.om, 0, len(YEARS) - 1) == pytest.approx(stock.ssb[-1], rel=1e-5)
    assert "age 6 is no plus group" in study.findings


def test_a_harvest_that_is_not_f_gives_way_to_the_catch(tmp_path):
    stock = flstock(STOCK, harvest=quant(STOCK.caught / STOCK.n, "hr"))
    study = imported(tmp_path, saved(tmp_path / "a.rds", stock))
    np.testing.assert_allclose(study.om.history.fishing[:, 0, 0, 0], STOCK.f, rtol=1e-5)
    assert "harvest is in 'hr'" in study.findings


def test_spawners_of_age_0_are_kept_in_the_total(tmp_path):
    study = imported(tmp_path, saved(tmp_path / "a.rds", flstock(STOCK, plus_group=5, ages=AGES - 1)))
    np.testing.assert_allclose(study.om.history.ssb[:, 0], STOCK.ssb, rtol=1e-6)
    assert "fish above age 0, whose output is scaled" in study.findings


@pytest.mark.parametrize(("oldest", "words"), [(4, "ages 2 to 4"), (6, "ages 2 and over")])
def test_an_flindex_of_biomass_says_which_ages_it_sees(tmp_path, oldest, words):
    values = quant(STOCK.ssb[:, None], ages=["all"])
    span = r([2, oldest, 0.5, 0.5], names=["min", "max", "startf", "endf"])
    index = r(None, class_="FLIndex", index=values, range=span, **{"index.q": values})
    files = saved(tmp_path / "a.rds", flstock(STOCK)), saved(tmp_path / "b.rds", r({"acoustic": index}))
    study = imported(tmp_path, *files)
    assert AGES[study.om.model.data.at_age["stock"]["acoustic"][-1, 0] > 0].tolist() == list(range(2, oldest + 1))
    assert f"acoustic is taken to be the biomass of {words}" in study.findings


def test_an_flstock_with_seasons_sexes_and_areas(tmp_path):
    """Each sex and area has a quarter of the fish, and each season half of the year's rates."""

    def split(first, second, units="NA", males=1.0):
        seasons = np.stack([first.T, second.T], axis=-1)[:, :, None, :, None, None]
        return quant(seasons * np.array([males, 1])[:, None, None, None] * np.ones((2, 1)), units, unit_names="MF")

    z = STOCK.m + STOCK.f
    numbers = [STOCK.n / 4, STOCK.n / 4 * np.exp(-z / 2)]
    caught = [part * STOCK.f / z * -np.expm1(-z / 2) for part in numbers]
    slots = {"stock.n": split(*numbers, "1000"), "mat": split(STOCK.mat, 0 * STOCK.mat, males=0)}
    slots |= {"catch.n": split(*caught), "landings.n": split(*caught), "discards.n": split(0 * z, 0 * z)}
    steady = {"harvest": STOCK.f / 2, "m": STOCK.m / 2, "stock.wt": STOCK.weight, "m.spwn": 0 * z + 0.6}
    steady |= {"harvest.spwn": 0 * z + 0.6} | dict.fromkeys(
        ("catch.wt", "landings.wt", "discards.wt"), STOCK.catch_weight
    )
    slots |= {name: split(table, table, "f") for name, table in steady.items()}
    om = imported(tmp_path, saved(tmp_path / "a.rds", flstock(STOCK, **slots))).om
    assert om.history.numbers.shape[2:4] == (2, 2) and om.spec.stocks["stock"].spawning_time == pytest.approx(0.3)
    np.testing.assert_allclose(om.history.ssb[:, 0], STOCK.ssb / 2, rtol=1e-6)
    np.testing.assert_allclose(om.catches[:, 0], STOCK.catch, rtol=1e-6)
    assert replayed_ssb(om, 0, len(YEARS) - 1) == pytest.approx(STOCK.ssb[-1] / 2, rel=1e-5)


def test_iterations_become_an_axis_and_any_left_out_are_said(tmp_path):
    stocks = [simulated(seed) for seed in range(5)]
    study = imported(tmp_path, saved(tmp_path / "a.rds", flstock(*stocks)), iterations=3)
    oms = mse.load_operating_models(study.folder / "operating_models" / "imported")
    assert [om.model.levels for om in oms] == [{"iteration": level} for level in "135"]
    for om, stock in zip(oms, stocks[::2], strict=True):
        np.testing.assert_allclose(om.history.ssb[:, 0], stock.ssb, rtol=1e-6)
        assert any("3 of its 5 iterations" in caution.finding for caution in om.model.cautions)


def test_a_fitted_hockey_stick_recovers_a_true_one():
    from mse.importers.curves import hockey_stick_through

    spawners = np.geomspace(100, 3000, 2000)
    recruits = 500 * np.minimum(spawners / 700, 1) * np.random.default_rng(1).lognormal(0, 0.3, len(spawners))
    curve = hockey_stick_through(spawners, recruits, per_recruit=10)
    assert [curve.level, curve.scale] == pytest.approx([500, 700], rel=0.04)


def test_lowestoft_files_by_their_index_whatever_their_names(tmp_path):
    folder = invented.lowestoft(tmp_path, STOCK)
    (usual,) = read_assessments([folder])
    (folder / "x0.txt").write_text("Landings\n1 1\n1996 2020\n1 6\n5\n" + "\n".join(map(str, STOCK.catch)))
    for number, name in enumerate(["cn", "cw", "sw", "nm", "mo", "pf", "pm"], start=1):
        text = (folder / f"{name}.dat").read_text().replace("\n", "\t\r\n").replace("1 6", "1,6  ages")
        (folder / f"X{number}.TXT").write_bytes(text.encode("utf-16"))
        (folder / f"{name}.dat").unlink()
    index = written(folder / "list", "Title\n1\n" + "".join(f"C:\\vpa\\x{number}.txt\n" for number in range(8)))
    (other,) = read_assessments([index])
    np.testing.assert_array_equal(other.reported.ssb, usual.reported.ssb)
    np.testing.assert_array_equal(other.indices[0].values, usual.indices[0].values)


def without(folder, name):
    (invented.lowestoft(folder, STOCK) / name).unlink()
    return [folder]


def shortened(folder, name):
    path = invented.lowestoft(folder, STOCK) / name
    path.write_text("\n".join(path.read_text().split("\n")[:-4]))
    return [folder]


NO_NUMBERS = {"stock.n": quant(np.nan * STOCK.n), "harvest": quant(np.nan * STOCK.n)}
REFUSED = {
    r"several stocks or fits: cod, ling.*--object cod": lambda at: [
        saved(at / "a.RData", {"cod": flstock(STOCK), "ling": flstock(STOCK), "x": r(1)})
    ],
    "inputs only, with no stock.n or harvest": lambda at: [saved(at / "a.rds", flstock(STOCK, **NO_NUMBERS))],
    "indices, but no FLStock": lambda at: [saved(at / "a.rds", flindex(STOCK))],
    r"SAM's input.*sam.fit\(\)": lambda at: [saved(at / "a.rds", invented.sam(STOCK)["data"])],
    r"WHAM's input.*fit_wham\(\)": lambda at: [saved(at / "a.rds", invented.wham(STOCK, has_regions=True)["input"])],
    "has 2 stocks": lambda at: [saved(at / "a.rds", invented.wham(STOCK, has_regions=True, stocks=2))],
    r"lacks conf\$keyLogFsta": lambda at: [saved(at / "a.rds", invented.sam(STOCK, conf={"minAge": 1}))],
    "no FLStock, and no fit": lambda at: [saved(at / "a.rds", r({"x": 1}))],
    "not ASAP's output": lambda at: [written(at / "bam.rdat", "structure(list(t.series = 1))")],
    "cut off. Run the assessment again": lambda at: [written(at / "a.rdat", invented.asap(STOCK)[:9000])],
    r"lack maturity \(such as mo.dat\)": lambda at: without(at, "mo.dat"),
    "sw.dat: its table has 22 rows and needs 25": lambda at: shortened(at, "sw.dat"),
    "survey.dat: Autumn has 22 rows": lambda at: shortened(at, "survey.dat"),
    "its format is not known": lambda at: [written(at / "catch.csv", "year,catch\n2000,1\n")],
    "no known assessment in it": lambda at: [at],
    "no such file": lambda at: [at / "Report.sso"],
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_missing_is_named_and_nothing_is_written(tmp_path, message):
    with pytest.raises(mse.InputError, match=message):
        mse.import_assessment(REFUSED[message](tmp_path), tmp_path / "study")
    assert not (tmp_path / "study").exists()


def test_one_of_several_stocks_is_chosen_by_name(tmp_path):
    other = simulated(2)
    path = saved(tmp_path / "a.RData", {"all": r({"cod": flstock(STOCK), "ling": flstock(other)})})
    (found,) = read_assessments([path], objects=["all$ling"])
    np.testing.assert_allclose(found.reported.ssb, other.ssb)
    with pytest.raises(mse.InputError, match=r"Did you mean 'all\$ling'"):
        read_assessments([path], objects=["all$lin"])


def test_inputs_alone_give_one_model_to_condition_in_either_format(tmp_path):
    files = [saved(tmp_path / "a.rds", flstock(STOCK, **NO_NUMBERS)), saved(tmp_path / "autumn.rds", flindex(STOCK))]
    models = []
    for name, given in (("flr", files), ("vpa", invented.lowestoft(tmp_path / "data", STOCK, with_results=False))):
        assert "mse condition imported" in mse.import_assessment(given, tmp_path / name).attrs["verdict"]
        models += load_models(tmp_path / name / "operating_models" / "imported")
    for model in models:
        np.testing.assert_allclose(model.data.catches[:, 0], STOCK.catch, rtol=1e-6)
        shares = model.data.age_compositions["fleet", "stock"].proportions[:, 0]
        np.testing.assert_allclose(shares, STOCK.caught / STOCK.caught.sum(axis=1, keepdims=True), rtol=1e-5)
        np.testing.assert_allclose(model.data.indices["autumn_age_2", "stock"].values, STOCK.survey[:, 1], rtol=1e-6)
        assert model.data.numbers is None and model.spec.stocks["stock"].r0.start
