"""benchmarks/without.py names private parts of the package, which a change may have moved."""

import importlib

import pytest

from benchmarks.without import SWITCHES


@pytest.mark.parametrize("switch", SWITCHES.values(), ids=SWITCHES)
def test_each_switch_replaces_something_that_its_module_has(switch):
    module = importlib.import_module("flexp2_cli." + switch.module.replace("/", "."))
    first, _, last = switch.name.rpartition(".")
    assert hasattr(getattr(module, first) if first else module, last)
