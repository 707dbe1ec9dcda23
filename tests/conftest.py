import importlib
import os
import pkgutil
from pathlib import Path

import pytest
from hypothesis import settings

import flexp2_cli

# Hypothesis draws on the constants of the modules that are loaded, which must not depend on the order of the tests.
for module in pkgutil.walk_packages(flexp2_cli.__path__, "flexp2_cli."):
    importlib.import_module(module.name)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real instrument files, which are not part of the project."""
    folder = os.environ.get("FLEXP2_TEST_DATA")
    if not folder:
        pytest.skip("FLEXP2_TEST_DATA is not set")
    return Path(folder)
