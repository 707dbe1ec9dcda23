"""Results stored by each released format version. They are never written again.

v1 holds a `fit`, a `run` and an `apply` of `flexp2 simulate --samples 4 --compounds 2`, named from its true spectra.
"""

import io
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

from flexp2_cli import load_result
from flexp2_cli.cli.main import flexp2
from flexp2_cli.outputs.stored.hdf5 import file_image

V1 = Path(__file__).parent / "v1"
PEAK_COLUMNS = (
    "peak,name,retention_time,retention_index,match,main_ions,selective_ion,signal_to_noise,kind,grade,reason,"
    "interval,interval_name,sim_01,sim_02,sim_03,sim_04"
)
FIRST_COMPOUND = [85_700, 165_200, 164_800, 141_000]


def run(*words):
    result = CliRunner().invoke(flexp2, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr


@pytest.mark.parametrize("path", sorted(V1.rglob("*.h5")), ids=lambda path: path.parent.name)
def test_every_stored_dataset_survives_loading(path):
    with h5py.File(path) as stored, h5py.File(io.BytesIO(file_image(load_result(path)))) as loaded:
        assert stored.attrs["format_version"] == 1
        assert json.loads(stored.attrs["settings"]).items() <= json.loads(loaded.attrs["settings"]).items()
        names = []
        stored.visit(names.append)
        for name in names:
            if isinstance(stored[name], h5py.Dataset):
                np.testing.assert_array_equal(loaded[name][()], stored[name][()], err_msg=name)


@pytest.mark.parametrize("kind", ["fit", "study", "applied"])
def test_tables_and_report_are_drawn_from_it(tmp_path, kind):
    folder = shutil.copytree(V1 / kind, tmp_path / kind)
    run("report", folder)
    header = (folder / "peaks.csv").read_text(encoding="utf-8-sig").splitlines()[0]
    assert set(PEAK_COLUMNS.split(",")) <= set(header.split(","))
    assert not (folder / "unexplained.csv").exists()
    assert "Simulated compound 1" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["fit", "study"])
def test_it_quantifies_new_runs(tmp_path, kind):
    run("simulate", "-o", tmp_path / "runs", "--samples", 4, "--compounds", 2)
    run("apply", V1 / kind, tmp_path / "runs", "-o", tmp_path / "new", "--jobs", 1)
    np.testing.assert_allclose(load_result(tmp_path / "new").areas[:, 0], FIRST_COMPOUND, rtol=0.02)


def test_its_applied_table_is_extended(tmp_path):
    folder = shutil.copytree(V1 / "applied", tmp_path / "applied")
    run("simulate", "-o", tmp_path / "runs", "--samples", 4, "--compounds", 2)
    run(
        "apply",
        V1 / "study",
        (tmp_path / "runs" / "sim_01.cdf").rename(tmp_path / "tonight.cdf"),
        "-o",
        folder,
        "-j",
        1,
    )
    table, earlier = load_result(folder), load_result(V1 / "applied")
    assert table.samples == (*earlier.samples, "tonight")
    assert len(table.mass_scales) == len(table.samples)
    np.testing.assert_array_equal(table.areas[:-1], earlier.areas)
    assert earlier.area_errors is None
    assert np.isnan(table.area_errors[:-1]).all() and (table.area_errors[-1] > 0).all()
