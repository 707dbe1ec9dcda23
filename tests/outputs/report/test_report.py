"""report.html, in headless Chromium."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from flexp2_cli import load_result
from flexp2_cli.outputs.common.components import component_currents
from flexp2_cli.outputs.report.peak_data import MAX_TRACES
from flexp2_cli.outputs.results import write_fit_result, write_study_result
from flexp2_cli.records.settings import OutputSettings, QuantifySettings
from flexp2_cli.records.unexplained import Unexplained
from flexp2_cli.study.amend.updates import quantify_result
from tests.made_up_results import (
    crowded_model,
    made_up_model,
    made_up_study,
    named,
    with_sample_names,
    with_unexplained,
)

NO_PLOTS = OutputSettings(plots=False)
SAMPLE = "</script><script>window.ran = 1</script>"
NAME = '<!--<script><img src=x onerror="window.ran = 1">'


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        pytest.skip("Chromium is not on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Opens a result's report, and fails the test on any console error or request for another file."""
    page = browser.new_page(viewport={"width": 1400, "height": 900})
    problems = []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: request.url.endswith("report.html") or problems.append(request.url))

    def open_report(folder):
        page.goto((folder / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert not problems


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    table = named(with_sample_names(made_up_study(folder), SAMPLE), [NAME, "linalool"], folder)
    write_study_result(table, folder, NO_PLOTS)
    return folder


def listed(page):
    return page.locator("#compounds tbody tr:visible td:first-child").all_inner_texts()


def test_the_page_opens_on_the_largest_good_compound(visit, study):
    table = load_result(study)
    largest = max(("P1", "P4"), key=lambda peak: table.areas[:, table.ids.index(peak)].sum())
    assert visit(study).locator("#detail h2").inner_text().startswith(largest)


def test_concentrations_are_shown_with_their_curve_and_users_text_as_text(visit, tmp_path):
    table = made_up_study(tmp_path, samples=8)
    areas = table.areas.copy()
    areas[:, 2] = [100, 205, 490, 1000, 700, 30000, 420, 650]
    table = replace(table, areas=areas, below_detection=areas < 0)
    write_study_result(table, tmp_path, NO_PLOTS)
    kinds = ["standard,1", "standard,2", "standard,5", "standard,10", "check,5", "sample,", "sample,", "sample,"]
    rows = (f"{name},{kind},{SAMPLE}" for name, kind in zip(table.samples, kinds, strict=True))
    (tmp_path / "sheet.csv").write_text("\n".join(["sample,type,concentration,group", *rows]))
    (tmp_path / "table.csv").write_text(f"name,peak,unit\n{SAMPLE},P3,<b>\n")
    quantify_result(tmp_path, QuantifySettings(str(tmp_path / "sheet.csv"), str(tmp_path / "table.csv")))
    page = visit(tmp_path)
    assert page.locator("#detail h2").inner_text() == f"P3 {SAMPLE}"
    assert "A check of" in page.locator("#concentrations ul").inner_text()
    assert "above range" in page.locator("#amounts tbody tr").nth(5).inner_text()
    dots = [page.locator(f"#{chart} circle").count() for chart in ("curve", "by-order", "by-group", "pca")]
    assert (dots, page.evaluate("window.ran")) == ([10, 8, 8, 3], None)


def test_columns_sort_as_numbers_with_empty_cells_last(visit, study):
    page = visit(study)
    page.get_by_role("button", name="S/N").click()
    assert listed(page) == ["P2", "P4", "P1", "P3"]
    page.get_by_role("button", name="S/N").click()
    assert listed(page) == ["P1", "P4", "P2", "P3"]


def test_the_table_is_filtered_by_text_and_by_grade(visit, study):
    page = visit(study)
    page.fill("#search", "LINAL")
    assert listed(page) == ["P2"]
    page.fill("#search", "")
    page.select_option("#show", "review")
    assert listed(page) == ["P2", "P3"]
    page.get_by_role("button", name="2 good").click()
    assert listed(page) == ["P1", "P4"]


def test_a_compound_opens_with_all_its_evidence(visit, study):
    page = visit(study)
    page.get_by_role("button", name="S/N").click()
    page.locator("#compounds tr", has_text="linalool").click()
    assert page.inner_text("#detail h2") == "P2 linalool"
    assert page.inner_text("#grade") == "doubtful weak signal"
    assert page.locator("#profiles svg").first.locator(".trace").count() == 5
    assert page.locator("#spectrum .sticks").count() == 2
    assert page.locator("#areas .area").count() == 5
    assert "verdict on 4" in page.inner_text("#evidence .chosen")
    assert "intervals.csv" in page.inner_text("#advice")


def test_markup_in_names_is_shown_as_text(visit, study):
    page = visit(study)
    assert page.inner_text("#detail h2") == f"P1 {NAME}"
    assert NAME in page.inner_text("#compounds")
    assert SAMPLE in page.inner_text("#samples")
    page.select_option("#sample", "0")
    assert SAMPLE in page.inner_text("#detail")
    assert page.evaluate("window.ran") is None
    assert page.locator("img").count() == 0


def test_failures_and_badly_fitting_samples_are_easy_to_find(visit, study):
    page = visit(study)
    assert "the worker died" in page.inner_text("#failures")
    assert "cut.cdf is truncated" in page.inner_text("#failures")
    first = page.locator("#samples tbody tr").first
    assert "drift out of range" in first.inner_text()
    first.click()
    assert listed(page) == ["P3"]
    assert page.locator("#profiles svg").first.locator(".marked").count() == 1


def test_the_chromatogram_opens_intervals_and_zooms(visit, study):
    page = visit(study)
    page.locator(".band").last.click()
    assert "the worker died" in page.inner_text("#detail")
    band = page.locator(".band").first.bounding_box()
    page.mouse.move(band["x"] + 2, band["y"] + 50)
    page.mouse.down()
    page.mouse.move(band["x"] + band["width"], band["y"] + 50)
    page.mouse.up()
    assert page.locator(".dot").count() == 2
    page.click("#zoom-out")
    assert page.locator(".dot").count() == 4


def test_the_page_holds_the_models_own_profiles(visit, tmp_path):
    model = made_up_model()
    write_fit_result(model, tmp_path, NO_PLOTS)
    page = visit(tmp_path)
    expected = np.nan_to_num(component_currents(model)[1])
    found = page.evaluate("unpack(study.intervals[0].model.components[1].traces)")
    np.testing.assert_allclose(np.nan_to_num(found), expected, atol=1e-5 * expected.max())
    assert listed(page) == ["C1", "C2", "C3 cut-off", "C4 baseline"]


def test_a_large_study_draws_some_profiles_and_all_areas(visit, tmp_path):
    write_fit_result(made_up_model(200), tmp_path, NO_PLOTS)
    page = visit(tmp_path)
    assert f"{MAX_TRACES} of the 200 samples" in page.inner_text("#detail")
    assert page.locator("#areas .area").count() == 200
    page.select_option("#sample", "199")  # fits badly
    assert page.locator("#profiles .marked").count() > 0


def test_an_interval_without_components_still_has_a_page(visit, tmp_path):
    write_fit_result(made_up_model(1, ()), tmp_path, NO_PLOTS)
    page = visit(tmp_path)
    assert "0 compounds in 1 sample" in page.inner_text("header")
    assert "only noise is left" in page.inner_text("#detail")


def test_a_table_without_models_shows_spectra_and_areas(visit, tmp_path):
    table = replace(made_up_study(tmp_path / "elsewhere"), intervals=())
    write_study_result(table, tmp_path, NO_PLOTS)
    page = visit(tmp_path)
    assert [page.locator(f"#{part} svg").count() for part in ("profiles", "spectrum", "areas")] == [0, 1, 1]


def test_a_model_that_is_newer_than_the_table_is_not_drawn(visit, tmp_path):
    table = made_up_study(tmp_path)
    outdated = tuple(replace(outcome, key="of an earlier fit") for outcome in table.intervals)
    write_study_result(replace(table, intervals=outdated), tmp_path, NO_PLOTS)
    assert "no elution profiles" in visit(tmp_path).inner_text("#detail")


def test_the_charts_follow_the_window_down_to_any_width(visit, study):
    page = visit(study)
    page.set_viewport_size({"width": 20, "height": 500})
    page.wait_for_function("() => document.querySelector('#chromatogram svg').getAttribute('width') < 400")
    assert page.locator("#areas .area").count() == 5


def test_an_unexplained_peak_is_marked_and_listed_as_text(visit, tmp_path):
    table = replace(made_up_study(tmp_path), unexplained=(Unexplained(SAMPLE, 10.1, "281 73", 5e4, NAME),))
    write_study_result(table, tmp_path, NO_PLOTS)
    page = visit(tmp_path)
    assert NAME in page.locator("#chromatogram .unexplained title").text_content()
    assert SAMPLE in page.locator("#unexplained tbody").text_content()
    page.click("#unexplained tbody tr")
    assert page.evaluate("view.zoom") == pytest.approx([9.7, 10.5])
    assert page.evaluate("window.ran") is None


def test_thousands_of_unexplained_peaks_give_few_marks_and_rows(visit, tmp_path):
    write_study_result(with_unexplained(made_up_study(tmp_path), 5000), tmp_path, NO_PLOTS)
    page = visit(tmp_path)
    assert 50 < page.locator("#chromatogram .unexplained").count() < 200
    assert page.locator("#unexplained tbody tr").count() == 50


def test_thirty_components_are_shown_without_the_measures_that_no_rank_has(visit, tmp_path):
    write_fit_result(crowded_model(), tmp_path, NO_PLOTS)
    evidence = visit(tmp_path).locator("#evidence").text_content()
    assert "Core consistency" in evidence
    assert "agreeing" not in evidence
    assert "NaN" not in evidence
