"""Each export, through a reader that someone else wrote."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matchms.importing import load_from_mgf
from pyteomics.mztab import MzTab

from flexp2_cli import load_result
from flexp2_cli.cli.main import flexp2
from flexp2_cli.outputs.results import write_fit_result, write_study_result
from flexp2_cli.records.settings import OutputSettings
from tests.made_up_results import made_up_model, made_up_study, named

SHEET = "sample,type,group,dilution\nsim_01,blank,,\nsim_02,qc,,\nsim_03,,red,2\nsim_04,,red,\nsim_05,,white\twine,\n"


def command(*words, code=0):
    result = CliRunner().invoke(flexp2, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    table = named(made_up_study(folder), ["linalool", "2,3-x|y"], folder)
    areas = table.areas.copy()
    areas[4, 3] = np.nan
    write_study_result(replace(table, areas=areas), folder, OutputSettings(plots=False))
    (folder / "sheet.csv").write_text(SHEET)
    command("quantify", folder, "--samples", folder / "sheet.csv")
    return folder


def corrected(study):
    return load_result(study).areas * np.array([1, 1, 2, 1, 1])[:, None]


def test_mztab(study, tmp_path):
    command("export", study, "--format", "mztab", "-o", tmp_path)
    (path,) = tmp_path.glob("*.mzTab")
    with path.open() as stream:
        file = MzTab(stream)
    summary, features = file.small_molecule_table, file.small_molecule_feature_table
    assert (file.variant, summary["chemical_name"].iloc[0], summary["reliability"].tolist()) == (
        "M",
        "linalool",
        [2, 2, 4, 4],
    )
    assert [file.metadata[f"study_variable[{k}]"] for k in (1, 2, 3, 4)] == ["blank", "QC", "red", "white wine"]
    np.testing.assert_allclose(summary.filter(like="abundance_assay").astype(float).T, corrected(study), rtol=1e-8)
    np.testing.assert_allclose(summary["abundance_study_variable[3]"], corrected(study)[2:4].mean(0), rtol=1e-8)
    np.testing.assert_allclose(
        features["retention_time_in_seconds"], 60 * load_result(study).retention_times, atol=1e-3
    )


def test_gnps(study, tmp_path):
    command("export", study, "--format", "gnps", "-o", tmp_path)
    (spectra,), (areas,), stored = tmp_path.glob("*.mgf"), tmp_path.glob("*.csv"), load_result(study)
    table, read = pd.read_csv(areas), list(load_from_mgf(str(spectra)))
    assert list(table)[:4] == ["row ID", "row m/z", "row retention time", f"{stored.inputs[0].name} Peak area"]
    assert [int(one.get("scans")) for one in read] == table["row ID"].tolist()
    assert [one.get("retention_time") for one in read] == pytest.approx(60 * table["row retention time"], abs=0.01)
    assert [one.mz[one.intensities.argmax()] for one in read] == stored.mz[stored.spectra.argmax(0)].tolist()
    np.testing.assert_allclose(table.iloc[:, 3:].T, corrected(study), rtol=1e-8)


def test_metaboanalyst_and_the_raw_areas(study, tmp_path):
    words = "export", study, "--format", "metaboanalyst", "-o", tmp_path
    command(*words)
    assert "--force" in command(*words, code=1).output
    command(*words, "--raw", "--force")
    table = pd.read_csv(tmp_path / "metaboanalyst.csv", index_col=0)
    assert table["Class"].tolist()[:3] == ["blank", "QC", "red"]
    np.testing.assert_allclose(table.iloc[:, 1:], load_result(study).areas, rtol=1e-8)


def test_a_fit_is_exported_without_its_baseline(tmp_path):
    write_fit_result(made_up_model(), tmp_path, OutputSettings(plots=False))
    command("export", tmp_path, "--format", "metaboanalyst", "-o", tmp_path / "out")
    assert list(pd.read_csv(tmp_path / "out/metaboanalyst.csv"))[2:] == ["C1", "C2", "C3"]
