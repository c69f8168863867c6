import csv
import html.parser
import json
import re

import numpy as np
import pytest
from legible import faults_in
from matplotlib.figure import Figure
from toy import REGIONS, SEXES, toy_om, write_model, write_scenario

import mse
from mse.reporting import canvas, run_report
from mse.reporting.canvas import as_png

NAMES = ["<b>x</b>", "=1+1", "$\\oops{$", "_hidden"]


class Parsed(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.links = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


def test_names_stay_text_in_one_self_contained_page(study, cli):
    write_model(study, {"axes": {"M": {"<i>low</i>": {}, "high": {"stocks": {"cod": {"mortality": 0.4}}}}}})
    procedures = [
        {"name": name, "label": label}
        for name, label in zip(["index-slope", "hockey-stick", "no-fishing", "fmsy"], NAMES, strict=True)
    ]
    scenario = write_scenario(
        study, procedures=procedures, description="<script>alert(1)</script>", trials={"low": {"recruitment": 0.5}}
    )
    assert cli("run", scenario, "--out", "out", "--no-report")[0] == 0 and cli("report", "out")[0] == 0
    parsed = Parsed((study / "out/report.html").read_text(encoding="utf-8"))
    text = (study / "out/report.html").read_text(encoding="utf-8")
    assert "<script>alert" not in text and text.count("</script>") == 5  # its numbers, and four scripts
    assert not {"b", "i", "link"} & parsed.tags and set(NAMES) <= set(parsed.text)
    assert all(link.startswith(("#", "data:image/png")) for link in parsed.links)
    assert {"Explore", "Robustness trials", "Every statistic", "By model", "Enough replicates?", "What was run"} <= set(
        parsed.text
    )
    for name in ("performance", "envelopes", "differences", "trial_envelopes"):
        cells = {cell for row in csv.reader((study / f"out/{name}.csv").read_text().splitlines()) for cell in row}
        assert "'=1+1" in cells and "=1+1" not in cells
    assert [text.get_text() for text in mse.figures.compare(study / "out").legends[0].get_texts()] == NAMES


def test_the_envelope_figure_draws_the_stored_numbers(main_run):
    (axes,) = mse.figures.envelope(main_run, "ssb", stock="capensis").axes
    history, median, *paths = axes.lines
    ssb = main_run["ssb"].sel(stock="capensis").values[0]
    np.testing.assert_allclose(median.get_ydata()[1:], np.median(ssb, axis=(0, 1)))
    assert len(paths) == 10 and tuple(history.get_xydata()[-1]) == tuple(median.get_xydata()[0])
    np.testing.assert_array_equal(paths[0].get_ydata()[1:], ssb[0, 0])
    band = axes.collections[-1].get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(band[band[:, 0] == 2030, 1]), np.percentile(ssb[..., -1], [5, 95]))


def test_no_figure_of_a_report_has_an_offset_or_overprints(study, monkeypatch):
    """With eight procedures, long names, and a stock of thousands of millions."""
    names = {
        f"a survey with a very long name that nobody thought to shorten {n}": {"ages": [1, 2], "sd": 0.2}
        for n in (1, 2)
    }
    write_model(study, {"stocks": {"cod": {"ssb0": 1e9}}, "indices": names}, catch=4.5e7)
    procedures = [
        {
            "name": "constant-catch",
            "label": f"a constant catch of {share} times the last",
            "parameters": {"tac": 4.5e7 * share},
        }
        for share in np.arange(1, 9) / 4
    ]
    scenario, faults = write_scenario(study, procedures=procedures, trials={"low": {"recruitment": 0.5}}), []
    monkeypatch.setattr(canvas, "as_png", lambda figure: faults.extend(faults_in(figure)) or b"")
    monkeypatch.setattr(run_report, "_MAX_ENVELOPES", 1)
    results = mse.run(scenario, "out", workers=1)
    for draw in (mse.figures.compare, mse.figures.trade_off, mse.figures.kobe):
        faults += faults_in(draw(results))
    grid = mse.tune(scenario, {"tac": (1e7, 2e8)}, "grid", grid=30, procedure=procedures[0]["label"], workers=1)
    assert faults == [] and grid.attrs["verdict"][0] in html.unescape((study / "grid/tuning.html").read_text("utf-8"))


def test_figures_that_say_nothing_are_left_out_and_a_large_run_keeps_to_the_size_limit(study, monkeypatch):
    write_model(study, {"axes": {"copy": {"a": {}, "b": {}}}})
    mse.run(write_scenario(study, replicates=5000), "out", workers=1, report=False)
    monkeypatch.setattr(run_report, "_MOST_BYTES", 6_500_000)
    text = mse.report("out").read_text(encoding="utf-8")
    sampled = json.loads(re.search(r'id="run-data">(.*?)</script>', text)[1])["sampled_paths"]
    assert 6_300_000 < len(text.encode()) <= 6_500_000 and 0 < sampled < 5000
    assert not {"Objectives", "Robustness trials", "Estimates against the truth"} & set(Parsed(text).text)


def test_the_history_meets_an_unchanged_tac_whatever_the_weights_and_the_discards(study):
    discarding = {"tac_counts": "removals", "fleets": {"trawl": {"retention": 0.7}}}
    axes = {"kept": {"most": {"weight": 3}, "few": {"fleets": {"trawl": {"retention": 0.4}}}}}
    write_model(study, discarding, {"axes": axes})
    (axes,) = mse.figures.envelope(mse.run(write_scenario(study), workers=1), "tac").axes
    history, median, *_ = axes.lines
    removals = 45 * (0.75 / 0.7 + 0.25)
    assert history.get_ydata()[-1] == pytest.approx(removals) and median.get_ydata() == pytest.approx(removals)


def test_a_report_of_one_replicate_of_a_collapse(study):
    write_model(study)
    mse.run(
        write_scenario(
            study, procedures=[{"name": "constant-catch", "parameters": {"tac": 1e4}}], replicates=1, last_year=2021
        ),
        "out",
    )
    assert "cannot be estimated" in (study / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "name", ["index_fits", "index_residuals", "selectivities", "stock_recruitment", "biomass_by_region", "movement"]
)
def test_model_figures_draw_for_sexes_and_regions(tmp_path, name):
    figure = getattr(mse.figures, name)(toy_om(tmp_path, SEXES, REGIONS))
    assert isinstance(figure, Figure) and all(axes.has_data() for axes in figure.axes) and as_png(figure)


def test_the_terminal_shows_the_base_case_of_each_procedure(study, cli):
    write_model(study)
    procedures = [
        {"name": "constant-catch", "label": label, "parameters": {"tac": tac}} for label, tac in (("NA", 30), ("2", 40))
    ]
    scenario = write_scenario(study, procedures=procedures, trials={"noisy": {"index_noise": 2}})
    lines = [line.split() for line in cli("run", scenario, "--no-report")[1].splitlines()]
    assert lines[1][-2:] == ["NA", "2"]
    assert lines[2][:2] == ["Mean", "TAC,"] and lines[2][3::4] == ["30.00", "40.00"]


def test_the_figures_show_the_risk_of_the_objectives_and_no_chance_above_one(study):
    write_model(study)
    heavy = [{"name": "constant-catch", "parameters": {"tac": 110}}]
    scenario = write_scenario(
        study, procedures=heavy, objectives=["risk3 < 0.1"], trials={"poor": {"recruitment": 0.5}}
    )
    results = mse.run(scenario, workers=1)
    for figure in (mse.figures.intervals(results), mse.figures.convergence(results)):
        assert figure.axes[-1].get_title("left").startswith("Risk 3")
    (band,) = figure.axes[-1].collections[0].get_paths()
    assert band.vertices[:, 1].min() >= 0 and band.vertices[:, 1].max() <= 1
    assert {0, 1} & set(band.vertices[:, 1])
