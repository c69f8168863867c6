import csv
import html.parser

import numpy as np
import pytest
from matplotlib.figure import Figure
from toy import REGIONS, SEXES, toy_om, write_model, write_scenario

import mse
from mse.reporting.style import as_png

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
    page = Parsed((study / "out/report.html").read_text(encoding="utf-8"))
    text = (study / "out/report.html").read_text(encoding="utf-8")
    assert "<script>alert" not in text and text.count("</script>") == 5  # its numbers, and four scripts
    assert not {"b", "i", "link"} & page.tags and set(NAMES) <= set(page.text)
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)
    assert {"Explore", "Robustness trials", "Every statistic", "By model", "Enough replicates?", "What was run"} <= set(
        page.text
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
