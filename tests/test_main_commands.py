"""Each command once, from end to end. `make test-oldest` repeats this with the lowest allowed dependencies."""

import csv
import json

import pytest
from click.testing import CliRunner

from flexp2_cli.cli.main import flexp2


def command(line):
    result = CliRunner().invoke(flexp2, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def column(path, name):
    return [row[name] for row in csv.DictReader(path.read_text().splitlines())]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("commands"))
        command("simulate -o runs --samples 4 --compounds 2 --resolution 1 --size-ratio 2")
        yield folder


def test_inspect_and_intervals_draw_their_plots(folder, real_workers):
    assert len(json.loads(command("inspect runs --json --plot runs.png").stdout)) == 4
    command("intervals runs -o proposal.csv -j 1")
    assert (folder / "runs.png").stat().st_size and (folder / "proposal.png").stat().st_size


def test_fit_names_its_compounds(folder, real_workers):
    start, end = (column(folder / "runs/truth/intervals.csv", name)[0] for name in ("start", "end"))
    command(f"fit runs --interval {start}:{end} -o fit --library runs/truth/spectra.msp")
    assert {"Simulated compound 1", "Simulated compound 2"} <= set(column(folder / "fit/peaks.csv", "name"))


def test_a_study_is_repeated_from_its_settings_named_and_applied(folder):
    command("run runs -o study -j 1 --mz 36:200 --min-signal 25")
    command("run --config study/settings.toml -o again -j 1")
    assert (folder / "again/peaks.csv").read_text() == (folder / "study/peaks.csv").read_text()
    assert 'mz = "36:200"' in (folder / "again/settings.toml").read_text()
    command("identify study --library runs/truth/spectra.msp")
    command("report study --plot-format svg")
    command("apply study runs/sim_01.cdf -o new -j 1")
    assert column(folder / "new/peaks.csv", "name") == ["Simulated compound 1", "Simulated compound 2"]
    stored, applied = (map(float, column(folder / name / "peaks.csv", "sim_01")) for name in ("study", "new"))
    assert list(applied) == pytest.approx(list(stored), rel=0.02)


def test_a_batch_is_quantified_from_a_workbook_and_exported(folder, real_workers):
    command("simulate -o batch --batches 1 --samples 3 --compounds 2 --resolution 1 --size-ratio 2")
    command("run batch -o calibrated -j 1 --no-plots --samples batch/samples.csv --compounds batch/compounds.csv")
    assert column(folder / "calibrated/calibration.csv", "verdict") == ["pass"]
    command("inspect batch --write-sheet sheet.xlsx")
    command("quantify calibrated --samples sheet.xlsx")
    command("export calibrated --format mztab -o exported")
    assert (folder / "exported/result.mzTab").read_text().count("\nSML\t") == 2
