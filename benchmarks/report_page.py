"""The size of a study's report.html, the time to write it, and the time to open it in headless Chromium.

python benchmarks/report_page.py RESULT [--screenshot FILE.png] [--open TEXT]
"""

import argparse
import shutil
import statistics
import sys
import time
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

from flexp2_cli.outputs.results import read_result, redraw_result
from flexp2_cli.records.settings import OutputSettings

REPEATS = 5
AFTER_THE_NEXT_PAINT = "new Promise(done => requestAnimationFrame(() => setTimeout(() => done(performance.now()))))"


def open_report(browser: Browser, path: Path, errors: list[str]) -> tuple[Page, float]:
    """The page, and the seconds from the start of navigation until it is painted with its first compound."""
    page = browser.new_page(viewport={"width": 1500, "height": 1130})
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(path.resolve().as_uri())
    return page, page.evaluate(AFTER_THE_NEXT_PAINT) / 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("result", type=Path, help="a folder written by flexp2 run; its report is written again")
    parser.add_argument("--screenshot", type=Path)
    parser.add_argument("--open", metavar="TEXT", help="for the screenshot, open the compound whose row holds this")
    arguments = parser.parse_args()
    began = time.perf_counter()
    redraw_result(read_result(arguments.result), arguments.result, OutputSettings(plots=False))
    path = arguments.result / "report.html"
    print(f"Written in {time.perf_counter() - began:.1f} s; {path.stat().st_size / 1e6:.1f} MB")
    errors: list[str] = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        pages, seconds = zip(*(open_report(browser, path, errors) for _ in range(REPEATS)), strict=True)
        print(f"Opens in {statistics.median(seconds):.2f} s (median of {REPEATS}; slowest {max(seconds):.2f} s)")
        page = pages[-1]
        if arguments.screenshot:
            rows = page.locator("#compounds tbody tr", has_text=arguments.open)
            page.evaluate("position => openCompound(Number(position))", rows.first.get_attribute("data-position"))
            page.screenshot(path=arguments.screenshot)
        page.evaluate("study.compounds.forEach((_, position) => openCompound(position))")
        print(f"Console errors after opening every compound: {len(errors)}")
    if errors:
        sys.exit("\n".join(errors))


if __name__ == "__main__":
    main()
