"""report.html, in headless Chromium."""

from dataclasses import replace

import numpy as np
import pytest

from flexp2_cli import load_result, quantify_peaks
from flexp2_cli.outputs.common.components import component_currents
from flexp2_cli.outputs.report.peak_data import MAX_TRACES
from flexp2_cli.outputs.results import write_fit_result, write_study_result
from flexp2_cli.readers.tables.edit_table import read_edits
from flexp2_cli.records.edits import Edit
from flexp2_cli.records.settings import OutputSettings
from flexp2_cli.records.unexplained import Unexplained
from tests.made_up_results import (
    crowded_model,
    made_up_model,
    made_up_study,
    named,
    with_sample_names,
    with_unexplained,
)

pytestmark = pytest.mark.filterwarnings("ignore::flexp2_cli.Flexp2Warning")
NO_PLOTS = OutputSettings(plots=False)
SAMPLE = "</script><script>window.ran = 1</script>"
NAME = '<!--<script><img src=x onerror="window.ran = 1">'
BLEED = {207: 0.9, 208: 0.19, 209: 0.12, 281: 0.25, 282: 0.07, 283: 0.045, 96: 0.1, 133: 0.08, 191: 0.1}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    table = named(with_sample_names(made_up_study(folder), SAMPLE), [NAME, "linalool"], folder)
    write_study_result(table, folder, NO_PLOTS)
    return folder


def listed(page):
    return page.locator("#compounds tbody tr:visible td:first-child").all_inner_texts()


def test_the_page_opens_on_a_large_peak_in_doubt_with_poor_rows_folded_away(visit, study):
    page, table = visit(study), load_result(study)
    in_doubt = sorted(("P2", "P3"), key=lambda peak: -table.areas[:, table.ids.index(peak)].max())
    assert [text[:2] for text in page.locator("#attention [data-compound]").all_inner_texts()] == in_doubt
    assert page.inner_text("#detail h2").startswith(in_doubt[0])
    assert listed(page) == ["P1", "P2", "P4"]
    page.fill("#search", "overlapped")
    assert listed(page) == ["P3"]
    page.fill("#search", "")
    page.click("#unfold")
    assert listed(page) == ["P1", "P2", "P3", "P4"]


def test_without_a_doubt_it_opens_on_the_largest_compound_that_is_no_bleed(visit, tmp_path):
    table = replace(made_up_study(tmp_path), grades=("good",) * 4, factor_errors=np.full(4, 0.04))
    first, second = np.argsort(-table.areas.sum(0))[:2]
    mz = np.union1d(table.mz, np.arange(35.0, 400))
    spectra = np.zeros((len(mz), 4))
    spectra[np.isin(mz, table.mz)] = table.spectra
    spectra[:, first] = sum(height * (mz == ion) for ion, height in BLEED.items())
    write_study_result(replace(table, mz=mz, spectra=spectra), tmp_path, NO_PLOTS)
    page = visit(tmp_path)
    assert page.inner_text("#detail h2") == table.ids[second]
    assert "4.0%" in page.inner_text("#factor")
    assert len(listed(page)) == 3
    page.select_option("#show", "bleed")
    assert listed(page) == [f"{table.ids[first]} bleed"]


def test_an_area_below_detection_is_shown_as_that_and_a_lack_of_traces_is_told(visit, study):
    page = visit(study)
    page.locator("#compounds tr", has_text="linalool").click()
    page.select_option("#sample", "0")
    assert page.inner_text("#numbers") == "Area below detection"
    assert page.inner_text("#compounds .chosen .area") == "n.d."
    assert "no raw traces. Repeat flexp2 run" in page.inner_text("#traces[data-shown]")


def test_the_arrow_keys_step_through_samples_and_the_listed_compounds(visit, study):
    page = visit(study)
    page.locator("#compounds tr", has_text="linalool").click()
    page.locator("#areas .area").nth(3).click()
    for key, shown in [("Right", "1 4"), ("Right", "1 4"), ("Down", "3 4"), ("Left", "3 3"), ("Up", "1 3")]:
        page.keyboard.press(f"Arrow{key}")
        assert page.get_attribute("#traces[data-shown]", "data-shown") == shown
    page.press("#search", "ArrowLeft")
    assert page.input_value("#sample") == "3"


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
    quantify_peaks(tmp_path, samples=tmp_path / "sheet.csv", compounds=tmp_path / "table.csv")
    page = visit(tmp_path)
    assert page.locator("#detail h2").inner_text() == f"P3 {SAMPLE}"
    assert "A check of" in page.inner_text("#failed-checks")
    assert page.input_value("#sample") == "4"
    assert "above range" in page.locator("#amounts tbody tr").nth(5).inner_text()
    dots = [page.locator(f"#{chart} circle").count() for chart in ("curve", "by-order", "by-group", "pca")]
    assert (dots, page.evaluate("window.ran")) == ([10, 8, 8, 3], None)


def quantified_study(folder, areas, sheet, compounds):
    """Of twelve samples. `sheet` lacks their names."""
    table = made_up_study(folder, samples=12)
    table = replace(table, areas=areas, below_detection=areas == 0, poor_fit=areas < 0, sample_flags=("",) * 12)
    write_study_result(table, folder, NO_PLOTS)
    (folder / "sheet.csv").write_text("\n".join(map(",".join, zip(("sample", *table.samples), sheet, strict=True))))
    (folder / "table.csv").write_text(compounds)
    quantify_peaks(folder, samples=folder / "sheet.csv", compounds=folder / "table.csv")
    return folder


def test_the_volcano_plot_and_the_loadings_name_their_compounds_and_open_them(visit, tmp_path):
    areas = np.random.default_rng(0).normal(1000, 30, (12, 4)) * np.where(np.arange(12)[:, None] < 6, 1, [1, 1, 1, 4])
    sheet = ["group,batch", *[f"{NAME},1"] * 6, *["treated,2"] * 6]
    page = visit(quantified_study(tmp_path, areas, sheet, f"name,peak\n{SAMPLE},P4\n"))
    assert "batch" in page.inner_text("#differences .caution")
    (row,) = page.locator("#differing tbody tr").all()
    assert row.locator("td").first.inner_text() == f"P4 {SAMPLE}"
    assert float(row.locator("td").nth(2).inner_text()) == pytest.approx(4, rel=0.1)
    for chart in ("volcano", "loadings"):
        page.click("#compounds tbody tr")
        assert page.locator(f"#{chart} circle").count() == 4
        page.locator(f"#{chart} .label", has_text=SAMPLE[:10]).click()
        assert page.inner_text("#detail h2") == f"P4 {SAMPLE}"
    assert page.evaluate("window.ran") is None


def test_without_standards_the_responses_are_shown_with_labels_and_a_clean_blank_is_not_red(visit, tmp_path):
    areas = np.outer(np.arange(12), [100.0, 200, 300, 400])
    sheet = ["type,label", "blank,solvent", f"sample,{SAMPLE}", *(f"sample,FL22/{k}" for k in range(10))]
    page = visit(quantified_study(tmp_path, areas, sheet, "name,peak\nlinalool,P2\n"))
    assert page.inner_text("#concentrations h2") == "Responses"
    assert page.locator("#curve circle").count() == 12
    blank, first = (row.locator("td").all_inner_texts()[1:] for row in page.locator("#amounts tbody tr").all()[:2])
    assert (blank[-1].strip(), first[:3]) == ("below detection", [SAMPLE, "sample", "200"])
    assert page.locator("#amounts .flag, #attention [data-sample]").count() == 0
    assert "FL22/3" in page.inner_text("#samples")


def test_the_page_saves_the_earlier_edits_with_the_new_ones_as_they_were_typed(visit, tmp_path):
    earlier = (
        Edit("P1", "name", '-2,4-"é"', NAME, ("P1",)),
        Edit("P9", "split", "2", "", (), "there is no such peak"),
        Edit("P4", "accept", rows=("P4",)),
    )
    table = named(replace(made_up_study(tmp_path), edits=earlier), ["nerol", "=linalool"], tmp_path)
    write_study_result(table, tmp_path, NO_PLOTS)
    page = visit(tmp_path)
    assert listed(page) == ["P1 named", "P2", "P4 accepted"]
    assert "there is no such peak" in page.inner_text("#edits")
    assert not page.is_visible("#save")
    page.locator("#edit-list tr", has_text="P4").get_by_text("Remove").click()
    page.locator("#compounds tr", has_text="linalool").click()
    page.get_by_text("Use this name").first.click()
    page.get_by_role("button", name="Reject").click()
    page.select_option("#merge", "P1")
    page.locator("#heading .note").last.fill("one peak; see 'blank', too")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    page.select_option("#split", "3")
    page.evaluate("window.showSaveFilePicker = undefined")
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(tmp_path / download.value.suggested_filename)
    assert read_edits(tmp_path / "edits.csv") == (
        *(replace(one, rows=(), problem="") for one in earlier[:2]),
        Edit("P2", "name", "=linalool"),
        Edit("P2", "merge", "P1", "one peak; see 'blank', too"),
        Edit("P4", "split", "3"),
    )
    assert "=linalool" not in (tmp_path / "edits.csv").read_text("utf-8").replace("'=", "")
    assert page.evaluate("window.ran") is None


def test_columns_sort_as_numbers_with_empty_cells_last(visit, study):
    page = visit(study)
    page.click("#unfold")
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
    page.click("#compounds tbody tr")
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
    page.click("#unfold")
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
    assert page.locator("#editing, #edits").count() == 0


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
