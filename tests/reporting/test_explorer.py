"""Drives the report of a run in headless Chromium."""

import numpy as np
import pandas as pd
import pytest
from toy import TWO_STOCKS, write_model, write_scenario

import mse
from mse.reporting import explorer_data

pytestmark = pytest.mark.xdist_group("browser")
LABELS = ['<img src=x onerror="alert(1)">', "</script><b>x</b>", "$\\oops$ %{x} &amp;", "steady"]
AXES = {
    "M": {"<i>low</i>": {"weight": 3}, "high": {"stocks": {"cod": {"mortality": 0.4}}}},
    "size": {"small": {}, "large": {"stocks": {"cod": {"ssb0": 1500}}}},
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    study = tmp_path_factory.mktemp("explored")
    write_model(study, TWO_STOCKS, {"axes": AXES})
    rules = ["index-slope", "hockey-stick", "fmsy", "constant-catch"]
    scenario = write_scenario(
        study,
        description="<script>alert(2)</script>",
        procedures=[{"name": name, "label": label} for name, label in zip(rules, LABELS, strict=True)],
        objectives=["risk3 < 10%", "mean_catch > 60"],
        trials={"poor": {"recruitment": 0.4, "description": "<u>few</u>"}},
    )
    mse.run(scenario, study / "out", workers=1)
    return study / "out"


def shown(page):
    """The explorer's table, by procedure and statistic."""
    cells = page.eval_on_selector_all(
        "#statistics td[data-statistic]",
        "cells => cells.map(c => [c.parentNode.firstChild.textContent, c.dataset.statistic, c.dataset.value, "
        "c.dataset.low, c.dataset.high])",
    )
    return {(procedure, label): list(map(float, numbers)) for procedure, label, *numbers in cells}


def expected(table, trial, labels):
    rows = table[table["trial"] == trial].fillna({"stock": ""})
    found = {
        (row.procedure, f"{row.statistic}:{row.stock}".rstrip(":")): [row.value, row.p5, row.p95]
        for row in rows.itertuples()
    }
    return [found[key] for key in labels]


def traces(page, chart):
    return page.evaluate(f"document.getElementById('{chart}').data.map(({{name, x, y}}) => ({{name, x, y}}))")


def test_with_everything_chosen_the_numbers_are_those_of_performance_csv(out, opened):
    page, table, seen = (opened(out / "report.html"), pd.read_csv(out / "performance.csv"), set())
    page.check("#all-statistics")
    for trial, name in (("base", "Base case"), ("poor", "poor")):
        page.select_option("#trial", label=name)
        for stock in ("cod", "ling"):
            page.select_option("#stock", label=stock)
            found = shown(page)
            np.testing.assert_allclose(list(found.values()), expected(table, trial, found), rtol=1e-13)
            seen |= {(trial, *key) for key in found}
    assert len(seen) == len(table) and "performance.csv" in page.inner_text("#statistics-caption")
    bands = pd.read_csv(out / "trial_envelopes.csv").query(
        "procedure == 'steady' and variable == 'ssb' and stock == 'ling'"
    )
    assert traces(page, "second-envelope")[-1]["y"] == pytest.approx(bands["p50"].tolist(), rel=1e-6)


def test_the_explorer_and_the_first_screen_write_their_numbers_alike(out, opened):
    page = opened(out / "report.html")
    first = page.locator(".opening tbody td").all_inner_texts()
    explored = page.locator("#statistics td[data-statistic]").all_inner_texts()
    assert len(explored) >= 20 and set(explored) <= {text.removeprefix("✗ ") for text in first}
    assert page.evaluate("[0.0025, 0.5325, 0.0075].map((share) => formatted(share, 'probability'))") == [
        f"{100 * share:.1f}%" for share in (0.0025, 0.5325, 0.0075)
    ]


def test_the_table_and_charts_follow_the_levels_and_procedures_that_are_chosen(out, opened):
    page, results = opened(out / "report.html"), mse.open_results(out)
    page.check("#all-statistics")
    page.get_by_label("large", exact=True).uncheck()
    page.get_by_label(LABELS[0], exact=True).uncheck()
    small = results.sel(om=results["size"] == "small", procedure=LABELS[1:])
    found = shown(page)
    assert {procedure for procedure, _ in found} == set(LABELS[1:]) and "2 of 4 models" in page.inner_text("#shown")
    np.testing.assert_allclose(list(found.values()), expected(mse.performance(small), "base", found), rtol=1e-6)
    assert "thinned" not in page.inner_text("#results")
    assert page.locator('td[data-statistic="risk3:cod"]').first.inner_text().startswith("≥")

    band = mse.envelopes(small).query("procedure == 'steady' and variable == 'ssb' and stock == 'cod'")
    drawn = traces(page, "second-envelope")
    for trace, column in ((drawn[4], "p5"), (drawn[5], "p95"), (drawn[-1], "p50")):
        assert trace["y"] == pytest.approx(band[column].tolist(), rel=1e-4)
    point = traces(page, "trade-off")[-1]
    assert [*point["x"], *point["y"]] == [found["steady", "mean_catch"][0], found["steady", "min_depletion:cod"][0]]
    page.get_by_label("high", exact=True).uncheck()
    one = small.sel(procedure="steady", stock="cod").isel(om=0)
    assert traces(page, "kobe")[-1]["x"] == pytest.approx((one["ssb"] / one["ssb_msy"]).median("replicate"), rel=1e-4)

    page.select_option("#singles", "3")
    singles = [trace["y"] for trace in traces(page, "second-envelope") if trace.get("name") == "replicate"]
    np.testing.assert_allclose(singles[-3:], one["ssb"][:3], rtol=1e-4)
    page.get_by_label("<i>low</i>", exact=True).uncheck()
    assert "Nothing is chosen" in page.inner_text("#shown") and page.is_hidden("#statistics")


def test_the_keyboard_sorts_and_chooses_and_hovering_gives_values(out, opened):
    page = opened(out / "report.html")
    page.get_by_role("button", name="Lowest TAC").focus()
    for descends in (True, False):
        page.keyboard.press("Enter")
        values = [numbers[0] for (_, label), numbers in shown(page).items() if label == "min_tac"]
        assert values == sorted(values, reverse=descends) and len(set(values)) == 4
    assert page.locator("th[aria-sort=ascending]").inner_text().startswith("Lowest TAC")
    assert page.locator("#statistics td[data-statistic=min_tac]").last.get_attribute("class") == "shade4"
    page.focus("#singles")
    page.keyboard.press("Tab")
    page.keyboard.press("Space")
    assert LABELS[0] not in page.inner_text("#statistics")
    page.keyboard.press("Space")

    page.locator("#first-envelope").scroll_into_view_if_needed()
    box = page.locator("#first-envelope .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + box["width"] * (2025 - 2006) / (2030 - 2006), box["y"] + box["height"] / 2)
    text = page.locator("#first-envelope .hoverlayer .legend").text_content()
    assert "2025" in text and "steady: 67.50 (67.50 to 67.50)" in text and all(label in text for label in LABELS)


def test_labels_stay_text(out, opened):
    page = opened(out / "report.html")
    page.select_option("#trial", label="poor")
    assert page.locator("body :is(b, i, u, img[src=x])").count() == 0
    assert page.locator("#legend > span").all_text_contents() == LABELS
    assert "<u>few</u>" in page.inner_text("#shown") and "<script>alert(2)</script>" in page.inner_text(".subtitle")


def test_a_thinned_sample_says_so(out, opened, tmp_path, monkeypatch):
    monkeypatch.setattr(explorer_data, "_MOST_REPLICATES", 4 * 5)
    page, results = opened(mse.report(out, tmp_path / "thin.html")), mse.open_results(out)
    note = "thinned sample: the first 5 of each model's 20"
    assert note in page.inner_text("#kobe-caption") and "thinned" not in page.inner_text("#statistics-caption")
    page.get_by_label("large", exact=True).uncheck()
    for caption in ("first-caption", "trade-off-caption", "statistics-caption", "by-year-caption"):
        assert note in page.inner_text(f"#{caption}")
    found, few = shown(page), results.sel(om=results["size"] == "small").isel(replicate=slice(5))
    np.testing.assert_allclose(list(found.values()), expected(mse.performance(few), "base", found), rtol=1e-6)


def test_the_first_screen_needs_no_scripts(out, opened):
    page = opened(out / "report.html", java_script_enabled=False, viewport={"width": 1280, "height": 1080})
    table = page.locator(".opening table").bounding_box()
    assert table["y"] + table["height"] < 1080 and page.locator(".cards img").count() == 4
    assert "objectives in the base case" in page.inner_text(".verdict") and page.is_hidden("#explorer")


def test_it_fits_a_phone_and_a_sheet_of_paper(out, opened):
    page = opened(out / "report.html", viewport={"width": 375, "height": 700}, is_mobile=True)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    page = opened(out / "report.html")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})
    assert page.is_hidden("#choices") and page.is_visible("#kobe") and page.is_visible("#shown")
    assert page.evaluate("document.documentElement.scrollWidth") == 700
