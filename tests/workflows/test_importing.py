"""`mse import` as a whole: what it writes, what it proves, and what it leaves alone."""

import re
import subprocess
import sys

import invented
import numpy as np
import pandas as pd
import pytest
from invented_ss3 import STARTER, Invented

import mse


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_two_commands_give_a_first_report_without_jax(study):
    script = (
        "import sys, mse; mse.import_assessment(sys.argv[1], 'cod'); mse.run('cod/scenarios/imported.toml', 'out', "
    )
    script += "replicates=5); assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", script, STARTER], check=True)
    truth, results = Invented().truth, mse.open_results("out")
    np.testing.assert_allclose(results["history_ssb"].squeeze(), list(truth["ssb"].values()), rtol=2e-5)
    comparison = pd.read_csv("cod/comparison.csv")
    assert comparison["quantity"].nunique() == 6 and comparison["difference"].abs().max() < 1e-4
    at_import, at_run = (pd.read_csv(f"{folder}/cautions.csv") for folder in ("cod", "out"))
    assert list(at_import) == ["om", "stock", "kind", "message"] and set(at_import["message"]) <= set(at_run["message"])


def test_the_proof_shows_an_assessment_at_odds_with_itself(study, cli):
    """Its table of M is a fifth too high, and it stopped short."""
    head, _, rates = Invented(gradient=3.0).report().rpartition("\n1 1 1 1 ")
    (study / "Report.sso").write_text(f"{head}\n1 1 1 1 {' '.join(str(1.2 * float(m)) for m in rates.split())}\n")
    status, output, error = cli("import", "Report.sso", "--out", "cod")
    assert status == 0 and "did not converge: its last gradient is 3" in error and "a replay of its last years" in error
    assert re.search(r"it ends \d\d% from", output) and "did not converge" in (study / "cod/report.html").read_text()


def test_several_assessments_are_one_set_and_nothing_is_overwritten(study, cli):
    stocks = {"base": Invented(range(2011, 2026)), "High M": Invented(range(2012, 2024), sexes=2, spawning=0.2)}
    for name, stock in stocks.items():
        stock.write(study / "runs" / name)
    (study / "cod").mkdir()
    (study / "cod" / "report.html").write_text("mine")
    assert cli("import", "runs", "--out", "cod", "--name", "cod")[0] == 0
    assert (study / "cod/report.html").read_text() == "mine" and (study / "cod/import-cod/report.html").exists()
    results = mse.run("cod/scenarios/cod.toml", replicates=3, workers=1)
    assert results["assessment"].values.tolist() == ["high_m", "base"] and results["stock"].values.tolist() == ["cod"]
    for ssb, stock in zip(results["history_ssb"].squeeze(), reversed(stocks.values()), strict=True):
        np.testing.assert_allclose(
            ssb.sel(history_year=list(stock.years)), list(stock.truth["ssb"].values()), rtol=2e-5
        )

    before = files_in(study)
    status, _, error = cli("import", STARTER, "--out", "cod", "--name", "cod")
    assert status == 2 and "would be overwritten" in error and files_in(study) == before


def test_a_collapse_in_recruitment_is_said_tried_and_not_hidden_by_its_own_sigma(study):
    stock = invented.simulated()
    stock.n[-11:] *= 0.02
    stock.ssb[-11:] *= 0.02
    (study / "a.rdat").write_text(re.sub(r"c\(500\)", "c(0)", invented.asap(stock)))  # a mean, whatever the spawners
    kinds = {caution["kind"] for caution in mse.import_assessment("a.rdat", "out").attrs["cautions"]}
    results = mse.run("out/scenarios/imported.toml", "results", procedures="no-fishing", replicates=400, report=False)
    recent = mse.open_results("results", "recent-recruitment")
    assert "recruitment_shift" in kinds and recent["recruitment"].max() <= 1.001 * stock.n[-11:, 0].max()
    # The survivors start as they are, and the median recruitment is the assessment's.
    recruits = results["recruitment"].isel(year=0).values.ravel()
    older = (
        results["ssb"].isel(year=0).values.ravel()
        - recruits * (stock.mat * stock.weight * np.exp(-0.3 * stock.m))[-1, 0]
    )
    assert older.std() < 0.01 * older.mean()
    assert results["recruitment"].isel(year=-1).median() == pytest.approx(invented.SLOPE / invented.DENSITY, rel=0.3)
    assert "unseen_k" in kinds and "ssb_lowest" in (study / "out/scenarios/imported.toml").read_text()


def test_assessments_of_two_stocks_are_no_set(study):
    other = invented.simulated()
    other.catch_weight = 10 * other.catch_weight
    files = [
        invented.saved(study / f"{at}.rds", invented.flstock(one))
        for at, one in enumerate([invented.simulated(), other])
    ]
    with pytest.raises(mse.InputError, match="not of one stock"):
        mse.import_assessment(files, "out")


def test_names_in_a_file_stay_text(study):
    text = STARTER.read_text().replace("Trawl", '=cmd|"<script>x</script>').replace("Survey", "NA")
    (study / "a<b>.sso").write_text(text.replace("\nDISCARD_AT_AGE", "\nGONE"))
    mse.import_assessment("a<b>.sso", "out")
    (om,) = mse.load_operating_models("out/operating_models/imported")
    assert list(om.spec.fleets) == ["cmd_script_x_script"] and list(om.spec.indices) == ["index_na"]
    page = (study / "out/report.html").read_text()
    assert "&lt;script&gt;x" in page and "<script>" not in page and "<b>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--name", "../up"], "--name"),
        (["--format", "ss"], "Did you mean 'ss3'"),
        (["--format", "sam"], "nothing in the format"),
    ],
)
def test_options_that_cannot_be_followed(study, cli, options, message):
    status, _, error = cli("import", STARTER, "--out", "out", *options)
    assert status == 2 and message in error and not files_in(study)
