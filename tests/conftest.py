import importlib
import os
import pkgutil
import re
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

import flexp2_cli

# Hypothesis draws on the constants of the modules that are loaded, which must not depend on the order of the tests.
for module in pkgutil.walk_packages(flexp2_cli.__path__, "flexp2_cli."):
    importlib.import_module(module.name)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
OWN_FILES = re.compile(r"file:.*/(report\.html|traces/[\w-]+\.js)")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real instrument files, which are not part of the project."""
    folder = os.environ.get("FLEXP2_TEST_DATA")
    if not folder:
        pytest.skip("FLEXP2_TEST_DATA is not set")
    return Path(folder)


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
    """Opens a result's report, and fails the test on any console error or request for a file that is not its own."""
    page = browser.new_page(viewport={"width": 1400, "height": 900})
    problems = []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: OWN_FILES.fullmatch(request.url) or problems.append(request.url))

    def open_report(folder):
        page.goto((folder / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert not problems
