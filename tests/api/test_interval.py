import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import flexp2_cli as flexp2

SAMPLE_DATA = Path(__file__).parents[2] / "sample_data"


def test_runs_are_read_fitted_saved_and_loaded(tmp_path):
    model = flexp2.fit(flexp2.read_runs(SAMPLE_DATA), (10.04, 10.295), flexp2.FitSettings(rank=4))
    flexp2.save_result(model, tmp_path, plots=False)
    loaded = flexp2.load_result(tmp_path)
    assert isinstance(loaded, flexp2.Model) and loaded.kinds.count("peak") == 3
    np.testing.assert_array_equal(loaded.areas, model.areas)
    with pytest.raises(flexp2.Flexp2Error, match="holds a result"):
        flexp2.save_result(model, tmp_path)


@pytest.mark.parametrize(
    "setting", [{"method": "fast"}, {"rank": 0}, {"rank": "auto"}, {"starts": 0}, {"deskew": "on"}]
)
def test_a_wrong_setting_is_named(setting):
    with pytest.raises(flexp2.Flexp2Error, match=next(iter(setting))):
        flexp2.FitSettings(**setting)


def test_every_public_name_exists():
    assert all(hasattr(flexp2, name) for name in flexp2.__all__) and not hasattr(flexp2, "resolve_interval")


def test_help_loads_no_heavy_package():
    code = "import sys, flexp2_cli.cli.main; print({'numpy', 'numba', 'h5py'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"
