"""From a number in the report to the readings under it, in headless Chromium."""

import csv
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest

import flexp2_cli as flexp2
from flexp2_cli.prepare.binning import bin_run
from flexp2_cli.records.settings import BinSettings, FitSettings
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study
from flexp2_cli.study.shared import traces as trace_writing

SKEWED = SimulationSettings(
    seed=1, samples=4, compounds=2, resolution=0.7, size_ratio=3, peak_width=2.0, mz_range=(35, 110)
)
ALL_TRACES = "Promise.all(study.samples.map((_, k) => Promise.all(study.compounds.map((_, p) => loadTrace(p, k)))))"
# Stands in for the dialogue in which the user chooses a file.
PICKER = """() => {
  const write = async (file) => (window.saved = [...new Uint8Array(await file.arrayBuffer())]);
  window.showSaveFilePicker = async () => ({ createWritable: async () => ({ write, close() {} }) });
}"""


def check_trace(trace, run, result, p):
    """The readings are the file's own; the compound's share has its area, and the fit follows the readings."""
    times, k = 60 * np.array(trace["times"]), result.samples.index(run.sample)
    scans = np.abs(run.times - times[:, None]).argmin(1)
    np.testing.assert_allclose(run.times[scans], times, atol=1e-4)
    counts = bin_run(run, result.mz, BinSettings())[scans]
    apex = counts[trace["apex"]].clip(0)
    np.testing.assert_allclose(trace["spectrum"]["heights"], 999 * apex / apex.max(), atol=0.51)
    for ion in trace["ions"]:
        channel = result.mz.tolist().index(ion["mz"])
        assert ion["raw"] == counts[:, channel].tolist()
        expected = result.areas[k, p] * result.spectra[channel, p] / result.spectra[:, p].sum()
        assert np.trapezoid(ion["own"], times) == pytest.approx(expected, rel=0.03)
        fit = np.sum([ion[layer] for layer in ("own", "neighbours", "background")], axis=0)
        assert np.linalg.norm(fit - ion["raw"]) < 0.05 * np.linalg.norm(ion["raw"])


def check_all_traces(page, folder, runs):
    result, by_name = flexp2.load_result(folder), {run.sample: run for run in runs}
    for name, row in zip(result.samples, page.evaluate(ALL_TRACES), strict=True):
        for p, trace in enumerate(row):
            if result.kinds[p] == "peak":
                check_trace(trace, by_name[name], result, p)


def files_of(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("traces/*")}


def test_a_study_keeps_true_traces_without_its_raw_files(visit, command, study, runs):
    shutil.rmtree(study / "cache")
    (study / "report.html").unlink()
    command("report", study)
    page = visit(study)
    check_all_traces(page, study, flexp2.read_runs(runs))
    page.locator("#traces .ion svg").nth(2).click()
    page.wait_for_selector("#traces .tile")
    assert page.locator("#traces .tile .raw").count() == 6


@pytest.mark.parametrize(("method", "skew"), [("flexible", 1.0), ("classic", 0.0)])
def test_a_fit_has_true_traces_which_go_with_it(visit, write_runs, tmp_path, method, skew):
    truth = simulate_study(replace(SKEWED, skew=skew))
    runs = write_runs(truth, tmp_path / "runs")
    # Single precision cannot hold these readings.
    read = [replace(run, intensities=run.intensities.astype(float) * (1 + 1e-9)) for run in flexp2.read_runs(runs)]
    model = flexp2.fit(read, tuple(truth.intervals[0]), FitSettings(method=method, rank=3, starts=2, deskew=skew))
    flexp2.save_result(model, tmp_path, plots=False)
    assert model.kinds.count("peak") == 2
    check_all_traces(visit(tmp_path), tmp_path, read)
    flexp2.save_result(replace(flexp2.load_result(tmp_path), areas=2 * model.areas), tmp_path, plots=False, force=True)
    assert not (tmp_path / "traces").exists()
    assert "no raw traces" in visit(tmp_path).inner_text("#traces[data-shown]")


def test_a_nightly_concentration_leads_to_its_raw_trace_and_its_curve_has_the_standards(
    visit, command, study, runs, tmp_path
):
    table, files = flexp2.load_result(study), sorted(runs.glob("*.cdf"))
    levels = table.areas[:, 2] / 1e4
    rows = [f"{name},standard,{level}" for name, level in zip(table.samples, levels, strict=True)]
    (tmp_path / "sheet.csv").write_text("\n".join(["sample,type,concentration", *rows]))
    (tmp_path / "table.csv").write_text(f"name,peak\nlinalool,{table.ids[2]}\n")
    command("quantify", study, "--samples", tmp_path / "sheet.csv", "--compounds", tmp_path / "table.csv")
    command("apply", study, files[3], "-o", nightly := tmp_path / "nightly")
    first_night = files_of(nightly)
    command("apply", study, files[1], files[3], "-o", nightly)
    assert first_night.items() < files_of(nightly).items()
    page, read = visit(nightly), flexp2.read_runs(files[1], files[3])
    check_all_traces(page, nightly, read)
    assert page.locator("#curve svg").first.locator("circle", has_text="stored calibration").count() == 6
    assert str(study) in page.inner_text("#edits")
    assert page.locator("#editing").count() == 0
    for k, run in enumerate(read):
        page.click("#compounds tbody tr")
        page.locator("#amounts tbody tr", has_text=run.sample).locator("td").nth(3).click()
        page.wait_for_selector(f'#traces[data-shown="2 {k}"]')
        shown = page.locator("#numbers b").nth(1).inner_text()
        assert float(shown.split()[-1].replace(",", "")) == pytest.approx(
            levels[table.samples.index(run.sample)], rel=0.01
        )
        drawn = page.locator("#traces .raw").first.get_attribute("d").replace("h0", "").split("M")[1:]
        raw = page.evaluate(f"loadTrace(2, {k})")["ions"][0]["raw"]
        assert np.corrcoef([float(point.split(",")[1]) for point in drawn], raw)[0, 1] < -0.9999


def test_edits_in_the_page_change_the_table_by_the_command_that_it_gives(visit, command, study, runs):
    study = study.rename(study.with_name("my stüdy"))
    before, page = flexp2.load_result(study), visit(study)
    kept, merged, named, rejected = before.ids[:4]
    name = '=2,4-"diol" <img src=x onerror="window.ran = 1">'
    page.locator("#compounds tr", has_text=merged).click()
    page.select_option("#merge", kept)
    page.locator("#compounds tr", has_text=rejected).click()
    page.get_by_role("button", name="Reject").click()
    page.fill("#heading .note", "from the septum")
    page.locator("#compounds tr", has_text=named).click()
    page.fill("#name", name)
    page.press("#name", "Enter")
    page.evaluate(PICKER)
    page.click("#save")
    (study / "edits.csv").write_bytes(bytes(page.wait_for_function("() => window.saved").json_value()))
    assert page.inner_text("#edits-path") == str(study / "edits.csv")
    command(*(word.strip('"') for word in shlex.split(page.inner_text("#command"), posix=False)[1:]))

    with (study / "peaks.csv").open(encoding="utf-8") as file:
        rows = {row["peak"]: row for row in csv.DictReader(file)}
    assert list(rows) == [peak for peak in before.ids if peak not in (merged, rejected)]
    assert rows[named]["name"] == f"'{name}"
    assert float(rows[kept][before.samples[0]]) == pytest.approx(before.areas[0, :2].sum(), rel=0.01)
    page = visit(study)
    assert page.locator("#compounds td:first-child").all_inner_texts()[:2] == [f"{kept} merged", f"{named} named"]
    assert page.locator("#edit-list .note").nth(1).input_value() == "from the septum"
    assert (name in page.inner_text("#compounds"), page.evaluate("window.ran")) == (True, None)
    # The rejected compound is still fitted, as a neighbour of the named one.
    check_trace(page.evaluate("loadTrace(1, 0)"), flexp2.read_runs(runs)[0], flexp2.load_result(study), 1)
    assert all(trace for row in page.evaluate(ALL_TRACES) for trace in row)


def test_a_target_shows_the_ions_that_it_lists(visit, command, study, tmp_path):
    table = flexp2.load_result(study)
    ions = table.mz[np.argsort(-table.spectra[:, 2])[[4, 0, 1, 2, 3]]]
    qualifiers = " ".join(f"{mz:g}" for mz in ions[1:])
    row = f"linalool,{table.retention_times[2]},{ions[0]:g},{qualifiers}"
    (tmp_path / "table.csv").write_text(f"name,rt,quantifier,qualifiers\n{row}\n")
    command("quantify", study, "--compounds", tmp_path / "table.csv")
    page = visit(study)
    page.wait_for_selector("#traces .ion")
    captions = [text.split()[1:3] for text in page.locator("#traces .caption").all_inner_texts()]
    assert captions == [[f"{mz:g}", "qualifier" if place else "quantifier"] for place, mz in enumerate(ions)]
    area = page.locator("#amounts .chosen td").nth(2).inner_text()
    assert f"Area of m/z {ions[0]:g}: {area}" in page.inner_text("#numbers")


def test_a_repeated_run_cuts_only_the_traces_that_are_lost(command, study, runs, monkeypatch):
    before = files_of(study)
    with monkeypatch.context() as patch:
        patch.setattr(trace_writing, "_parts", None)
        command("run", runs, "-o", study, "--samples-as-rows")
    assert files_of(study) == before
    next(study.glob("traces/*.js")).unlink()
    command("run", runs, "-o", study, "--samples-as-rows")
    assert files_of(study).keys() == before.keys()


def test_a_run_whose_traces_fail_keeps_its_numbers_and_the_others_their_traces(
    visit, command, study, runs, monkeypatch
):
    cut = trace_writing._cut
    monkeypatch.setattr(trace_writing, "_cut", lambda task: 1 / 0 if task.runs[0][0] == 4 else cut(task))
    monkeypatch.setattr(trace_writing, "_TRACES_PER_TASK", 1)
    monkeypatch.setattr(trace_writing, "RUNS_PER_BLOCK", 4)
    shutil.rmtree(study / "traces")
    command("run", runs, "-o", study)
    assert "The report has no traces of sim_05" in (study / "run.log").read_text()
    page = visit(study)
    assert [any(row) for row in page.evaluate(ALL_TRACES)] == [True] * 4 + [False, True]
    check_trace(page.evaluate("loadTrace(3, 5)"), flexp2.read_runs(runs)[5], flexp2.load_result(study), 3)
    page.select_option("#sample", "4")
    assert "no raw traces of this number" in page.inner_text("#traces[data-shown]")


def test_a_page_without_its_folder_of_traces_says_so(browser, study):
    shutil.rmtree(study / "traces")
    page = browser.new_page()
    page.goto((study / "report.html").as_uri())
    assert "Keep the folder traces beside this page" in page.inner_text("#traces[data-shown]")
    page.close()
