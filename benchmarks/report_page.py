"""What the report costs: its share of `flexp2 run`, its size, and the time to open it and to show a trace in Chromium.

python benchmarks/report_page.py [RUNS | RESULT] [--screenshot FILE.png] [--open TEXT]

Without a folder, 400 runs are simulated. Given a result, only the page is measured. Exits with 1 if a target is missed.
"""

import argparse
import shutil
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright
from timed_command import flexp2

from flexp2_cli.outputs.report.page import write_report
from flexp2_cli.outputs.report.traces.of_results import shelf_of
from flexp2_cli.outputs.results import PEAKS_FILE, interval_model, read_result
from flexp2_cli.outputs.simulated_study import write_simulation
from flexp2_cli.resolve.warmup import compile_kernels
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study

COHORT = SimulationSettings(samples=400, compounds=50, cluster_size=4)
MOST_SHARE, MOST_TO_OPEN, MOST_TO_SHOW = 0.15, 2.0, 0.3
REPEATS, CLICKS = 5, 20
# The moment at which the traces of the chosen number have been painted, in milliseconds since navigation began.
PAINTED = """new Promise((done) => {
  const wait = () => (byId("traces").dataset.shown ? requestAnimationFrame(() => setTimeout(() => done(performance.now()))) : setTimeout(wait));
  wait();
})"""  # noqa: E501
CLICK = f"""async ([compound, sample]) => {{
  setSample(sample);
  const began = performance.now();
  compoundRows[compound].click();
  return await {PAINTED} - began;
}}"""


def write_page(folder: Path) -> float:
    result, began = read_result(folder), time.perf_counter()
    write_report(result, partial(interval_model, folder), shelf_of(result, folder), folder / "report.html")
    return time.perf_counter() - began


def measure_writing(runs: Path, folder: Path) -> bool:
    compile_kernels(print)
    cost = flexp2("run", runs, "-o", folder, "--jobs", 2, cores=2)
    (traces,), page = (step.seconds for step in cost.steps if step.title == "Writing the traces"), write_page(folder)
    share = (traces + page) / (cost.seconds - traces - page)
    print(f"run: {cost}\nThe traces take {traces:.1f} s and the page {page:.1f} s, which adds {share:.0%}")
    return share <= MOST_SHARE


def open_report(browser: Browser, folder: Path, errors: list[str]) -> tuple[Page, float]:
    page = browser.new_page(viewport={"width": 1500, "height": 1000})
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: errors.append(message.text))
    page.goto((folder / "report.html").resolve().as_uri())
    return page, page.evaluate(PAINTED) / 1000


def click_at_random(page: Page, cells: np.ndarray, errors: list[str]) -> list[float]:
    seconds = []
    for sample, compound in np.random.default_rng(0).choice(cells, CLICKS).tolist():
        page.evaluate("traceFiles.clear()")
        seconds.append(page.evaluate(CLICK, [compound, sample]) / 1000)
        if not page.locator("#traces .raw").count():
            errors.append(f"No trace of compound {compound} in sample {sample}: {page.inner_text('#traces')}")
    return seconds


def told(label: str, seconds: list[float]) -> float:
    print(f"{label} in {statistics.median(seconds):.2f} s (median of {len(seconds)}; slowest {max(seconds):.2f} s)")
    return max(seconds)


def measure_page(folder: Path, screenshot: Path | None, text: str | None) -> bool:
    sizes = [file.stat().st_size for file in folder.glob("traces/*")]
    page_size, cells = (folder / "report.html").stat().st_size, np.argwhere(np.isfinite(read_result(folder).areas))
    print(f"Page: {page_size / 1e6:.1f} MB; {len(cells)} traces: {sum(sizes) / 1e6:.1f} MB in {len(sizes)} files")
    errors: list[str] = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        pages, seconds = zip(*(open_report(browser, folder, errors) for _ in range(REPEATS)), strict=True)
        page, to_open = pages[-1], told("It opens", list(seconds))
        if screenshot:
            page.locator("#compounds tbody tr:visible", has_text=text).first.click()
            page.evaluate(PAINTED)
            page.screenshot(path=screenshot)
        to_show = told("A click shows its traces", click_at_random(page, cells, errors))
        page.check("#together")
        told("A click shows all samples side by side", click_at_random(page, cells, errors))
    print("\n".join(errors) or "No errors in the page")
    return to_open <= MOST_TO_OPEN and to_show <= MOST_TO_SHOW and not errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?", help="runs; or a result of run, whose page is written again")
    parser.add_argument("--screenshot", type=Path)
    parser.add_argument("--open", metavar="TEXT", help="for the screenshot, open the compound whose row holds this")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, is_met = arguments.folder or Path(scratch, "runs"), True
        if not arguments.folder:
            write_simulation(simulate_study(COHORT), folder, "andi", "", "")
        if (folder / PEAKS_FILE).exists():
            print(f"The page is written in {write_page(folder):.1f} s")
        else:
            is_met = measure_writing(folder, folder := Path(scratch, "study"))
        is_met &= measure_page(folder, arguments.screenshot, arguments.open)
    sys.exit(0 if is_met else "A target was missed.")


if __name__ == "__main__":
    main()
