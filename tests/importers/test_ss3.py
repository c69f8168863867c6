"""Stock Synthesis's report, against an invented stock that is simulated season by season."""

import gzip
import re

import numpy as np
import pytest
from invented_ss3 import AGES, R0, STARTER, STEEPNESS, Invented
from studies_of_imports import imported

import mse
from mse.conditioning.replay import replayed_ssb
from mse.importers.reading import read_assessments

YEARS = range(2011, 2026)
STRUCTURES = {
    "plain": {},
    "spawning and settling within the year": {"spawning": 0.3, "settling": 0.6},
    "more females than males": {"sexes": 2, "female_share": 0.7},
    "discards that all live": {"discard_mortality": 0.0},
    "an M that only the run with no fishing shows": {"rising_m": 0.02},
    "areas": {"areas": 2, "moving": 0.1},
    "seasons": {"seasons": (0.25, 0.5, 0.25), "spawning": 0.4, "settling": 0.8},
    "everything": {"seasons": (0.5, 0.5), "spawning": 0.6, "settling": 0.6, "sexes": 2, "patterns": 2, "areas": 2},
}
NO_LUCK = {"recruitment_sigma": 0, "index_noise": 0}


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_history_and_the_curve_are_the_true_ones(tmp_path, structure):
    stock = Invented(YEARS, **STRUCTURES[structure])
    study = imported(tmp_path, stock.write(tmp_path))
    om, truth = study.om, {name: list(by_year.values()) for name, by_year in stock.truth.items()}
    np.testing.assert_allclose(om.history.ssb[:, 0], truth["ssb"], rtol=2e-5)
    np.testing.assert_allclose(om.history.recruits[:, 0], truth["recruitment"], rtol=2e-5)
    np.testing.assert_allclose(om.catches[:, 0], truth["landings"], rtol=2e-5)
    np.testing.assert_allclose((om.catches + om.discards)[:, 0], truth["catch"], rtol=2e-5)
    np.testing.assert_allclose(om.evaluation.indices["survey", "stock"].abundance[5:, 0], truth["survey"], rtol=2e-5)
    assert replayed_ssb(om, 0, len(YEARS) - 1) == pytest.approx(truth["ssb"][-1], rel=1e-4)
    curve = om.population.curve
    close = 1e-3 if stock.patterns > 1 else 1e-4  # K has the mix of morphs that the first year's fishing left
    assert [*curve.ssb0, *curve.r0, *curve.steepness] == pytest.approx([stock.ssb0, R0, STEEPNESS], rel=close)
    assert ("folded" in study.findings) == (structure in ("seasons", "everything") or "settling" in structure)
    assert "import_differs" not in study.findings and "scaled in each year" not in study.findings


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_projection_follows_the_true_stock(tmp_path, structure):
    """At the last year's effort. Only the mix of morphs, which fishing goes on changing, is lost."""
    stock = Invented(YEARS, **STRUCTURES[structure])
    study, numbers, ssb = imported(tmp_path, stock.write(tmp_path)), stock.survivors, []
    for _ in range(10):
        numbers, spawned = stock.one_year(numbers, None, stock.last_rate, stock.expected)
        ssb.append(spawned)
    (study.folder / "same.py").write_text(
        "import mse\nclass Same(mse.Procedure):\n    def advise(self, data):\n"
        "        return mse.Advice(mse.Controls(effort=1))\n"
    )
    results = study.run(2035, "same.py", future=NO_LUCK)
    np.testing.assert_allclose(results["ssb"].squeeze(), ssb, rtol=0.02 if structure == "everything" else 1e-4)


def test_recruits_that_settle_at_age_1(tmp_path):
    stock = Invented(YEARS, is_late=True)
    om = imported(tmp_path, stock.write(tmp_path)).om
    np.testing.assert_allclose(om.history.recruits[1:, 0], list(stock.truth["recruitment"].values())[:-1], rtol=2e-5)
    assert om.spec.ages == (1, 10) and om.population.curve.ssb0 == pytest.approx(stock.ssb0, rel=1e-4)
    assert replayed_ssb(om, 0, len(YEARS) - 1) == pytest.approx(stock.truth["ssb"][YEARS[-1]], rel=1e-4)


def test_fish_that_change_sex_become_one_sex(tmp_path):
    stock, path = Invented(YEARS, sexes=2), tmp_path / "Report.sso"
    path.write_text(stock.report().replace("\n1 SR_LN", "\n0 Herm_Infl_age 5\n1 SR_LN"))
    study = imported(tmp_path, path)
    assert study.om.spec.sexes == 1 and "change sex" in study.findings
    assert replayed_ssb(study.om, 0, len(YEARS) - 1) == pytest.approx(stock.truth["ssb"][YEARS[-1]], rel=1e-4)


def test_retention_and_the_live_discards_are_the_true_ones(tmp_path):
    om = imported(tmp_path, Invented(YEARS).write(tmp_path)).om
    table = om.model.data.at_age["stock"]
    np.testing.assert_allclose(table["trawl_kept"][-1, 0], 1 / (1 + np.exp(-2 * (AGES - 1.5))), atol=2e-5)
    np.testing.assert_allclose(table["trawl"][-1, 0], 1 / (1 + np.exp(-1.5 * (AGES + 0.5 - 3))), atol=2e-5)
    assert om.population.discard_mortality("trawl", "stock") == 0.6


def test_the_starters_file_is_the_invented_one():
    def numbers(text):
        return np.array(re.findall(r"\d+\.?\d*(?:e-?\d+)?", text), dtype=float)

    np.testing.assert_allclose(numbers(STARTER.read_text()), numbers(Invented().report()), rtol=2e-5)


def edited(folder, change):
    path = folder / "Report.sso"
    content = change(STARTER.read_text())
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def with_columns_swapped(text):
    """Area and Yr, in every table by cell."""
    is_by_cell = re.compile(r"Beg/Mid| B TIME")
    rows = [line.split() for line in text.splitlines()]
    return "\n".join(
        " ".join([row[7], *row[1:7], row[0], *row[8:]] if is_by_cell.search(" ".join(row)) else row) for row in rows
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\n ").replace(" ", "\t "),
        lambda text: text.replace(" Sex ", " Gender ").replace(" Yr ", " year ").replace("SSB_", "SPB_"),
        with_columns_swapped,
    ],
)
def test_another_spelling_reads_the_same(tmp_path, change):
    (usual,), (other,) = read_assessments([STARTER]), read_assessments([edited(tmp_path, change)])
    np.testing.assert_array_equal(other.numbers, usual.numbers)
    np.testing.assert_array_equal(other.fleets[0].kept, usual.fleets[0].kept)
    assert other.curve == usual.curve and other.cautions == usual.cautions


def switched_off(table):
    return lambda text: re.sub(rf"(?s)\n{table}\n.*?(\n\n|$)", r"\1", text).replace(f"Y {table}", f"N {table}")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (switched_off("NUMBERS_AT_AGE"), "NUMBERS_AT_AGE was switched off.*starter.ss"),
        (switched_off("CATCH_AT_AGE"), "CATCH_AT_AGE was switched off"),
        (lambda text: text[: text.index("\nCATCH_AT_AGE")], "Natural_Mortality is missing, so the file is cut off"),
        (lambda text: text[:-30], "Natural_Mortality: line .* cut off"),
        (lambda text: text.replace("#V3.30", "#V3.40.01"), "3.40.01, and mse reads 3.24 and 3.30"),
        (lambda text: re.sub(r"\n.* 2010 1 2010 B TIME.*", "", text), "NUMBERS_AT_AGE lacks some of the years"),
        (lambda text: text.replace("1 2025 TIME", "1 9999999999 TIME"), "years must be .* follow one another"),
        (lambda text: gzip.compress(text.encode())[:3000], "packed file is cut off"),
        (lambda text: "", "it is empty"),
    ],
)
def test_a_bad_report_is_refused_and_nothing_is_written(tmp_path, change, message):
    with pytest.raises(mse.InputError, match=f"Report.sso.*{message}"):
        mse.import_assessment(edited(tmp_path, change), tmp_path / "study")
    assert not (tmp_path / "study").exists()


def test_a_forecast_that_leaves_the_curve_is_said(tmp_path):
    path = edited(tmp_path, lambda text: text.replace("\n\nINDEX_2", "\n2026 9000 15000 12000 12000 0\n\nINDEX_2"))
    assert "recruitment set at 0.80 times the curve" in imported(tmp_path, path).findings


def test_without_discards_at_age_the_catch_is_kept_and_it_is_said(tmp_path):
    study = imported(tmp_path, edited(tmp_path, switched_off("DISCARD_AT_AGE")))
    np.testing.assert_allclose(study.om.catches[:, 0], list(Invented().truth["landings"].values()), rtol=2e-5)
    assert "assumed: there is no DISCARD_AT_AGE" in study.findings


@pytest.mark.parametrize(
    ("function", "shape", "relative"),
    [
        (2, "1.2", lambda d, _: d * np.exp(1.2 * (1 - d))),
        (4, "0.75", lambda d, _: 1 + 0 * d),
        (5, "0.3", lambda d, _: np.minimum(d / 0.3, 1)),
        (7, "0.4\n9 SR_surv_Beta 2", lambda d, z0: d * np.exp(0.4 * z0 * (1 - d**2))),
    ],
)
def test_each_curve_is_its_own(tmp_path, function, shape, relative):
    from mse.population.backend import NUMPY
    from mse.population.recruitment import expected_recruits

    def with_curve(text):
        return text.replace("Function: 3", f"Function: {function}").replace("steep 0.75", f"steep {shape}")

    ssb0, depletion = Invented(YEARS).ssb0, np.array([[0.05], [0.4], [1.3]])
    curve = imported(tmp_path, edited(tmp_path, with_curve)).om.population.curve
    expected = R0 * relative(depletion, np.log(ssb0 / R0))
    np.testing.assert_allclose(expected_recruits(NUMPY, curve, depletion * ssb0), expected, rtol=2e-4)
