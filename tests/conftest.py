import importlib
import os
import pkgutil
import re
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

import flexp2_cli
from flexp2_cli.memory import manage_memory_lazily
from flexp2_cli.study.apply import pipeline as applying
from flexp2_cli.study.shared.workers import LocalWorkers

manage_memory_lazily()  # as the command does

# Hypothesis draws on the constants of the modules that are loaded, which must not depend on the order of the tests.
for module in pkgutil.walk_packages(flexp2_cli.__path__, "flexp2_cli."):
    importlib.import_module(module.name)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
OWN_FILES = re.compile(r"file:.*/(report\.html|traces/[\w-]+\.js)")
# With two pytest workers, one compiles the kernels for the first file while the other takes tests that need none.
# The last folders have short files, so that both end together.
FIRST = "tests/api/test_examples.py", "tests/readers/", "tests/outputs/", "tests/parafac2/", "tests/study/"
LAST = "tests/prepare/", "tests/identify/", "tests/simulate/", "tests/quantify/"
START_WORKERS = LocalWorkers.__init__


def pytest_collection_modifyitems(items):
    places = {start: place for place, start in enumerate((*FIRST, *LAST), -len(FIRST))}
    items.sort(key=lambda item: next((places[start] for start in places if item.nodeid.startswith(start)), -0.5))


@pytest.fixture(scope="session", autouse=True)
def tasks_in_this_process():
    """Starting workers takes longer than most tests' work. Those that need them take `real_workers`."""

    def start_none(workers, jobs):
        START_WORKERS(workers, jobs)
        workers._is_alone = True

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LocalWorkers, "__init__", start_none)
        yield


@pytest.fixture(scope="session", autouse=True)
def no_waiting():
    """For the disk, or for runs that were written just now to settle. Commands in their own process do wait."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)
        patch.setattr(applying, "_SETTLE_SECONDS", 0)
        yield


@pytest.fixture
def real_workers(monkeypatch):
    monkeypatch.setattr(LocalWorkers, "__init__", START_WORKERS)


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
