import errno
import json

import click
import numpy as np
import pytest
from click.testing import CliRunner
from PIL.Image import Image

from flexp2_cli.cli.input_options import INTERVAL, bin_settings, input_options, read_settings
from flexp2_cli.cli.main import flexp2
from flexp2_cli.records.settings import BinSettings, ReadSettings
from tests.readers.runs.run_files import Grid, andi_of, grid, wide_rows, write_table


def inspect(*arguments):
    return CliRunner().invoke(flexp2, ["inspect", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "runs").mkdir()
    for seed, name in enumerate(["a", "_b", "$c_$"]):
        andi_of(tmp_path / f"runs/{name}.cdf", grid(scans=60, seed=seed))
    return tmp_path / "runs"


def test_json_describes_each_sample_and_is_alone_on_standard_output(folder):
    (folder / "notes.txt").write_text("hello\n")
    result = inspect(folder, "--json")
    assert json.loads(result.stdout)[2] == {
        **{"sample": "a", "path": str(folder / "a.cdf"), "format": "andi", "scans": 60},
        **{"first_min": 5, "last_min": 5.36875, "mz_min": 50, "mz_max": 57, "scan_interval_s": 0.375},
        **{"total_counts": grid(scans=60).counts.sum(), "warnings": []},
        "mass_scale": {"offset": 0, "slope": 0, "corrected": False, "bend": 0},
    }
    assert "notes.txt" in result.stderr


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda run: Grid(np.delete(run.times, [8, 9, 10]), run.mz, run.counts[3:]), "gap in its scans at 5.044:5.069"),
        (lambda run: Grid(run.times, run.mz, np.minimum(run.counts, 9000)), "saturated"),
        (lambda run: Grid(run.times[:30], run.mz, run.counts[:30]), "It covers 5.00:5.18 min"),
        (lambda run: Grid(run.times * 60, run.mz, run.counts), "Check its unit of time"),
        (lambda run: Grid(run.times, run.mz, run.counts / 50), "total signal is unlike"),
        (lambda run: Grid(run.times, run.mz[:5], run.counts[:, :5]), "m/z range is 50-54"),
    ],
)
def test_only_the_odd_run_is_warned_of(folder, change, warning):
    write_table(folder / "odd.csv", wide_rows(change(grid(scans=60, seed=5))))
    *others, odd = json.loads(inspect(folder, "--json").stdout)
    assert warning in " ".join(odd["warnings"])
    assert not any(sample["warnings"] for sample in others)


def test_a_bad_file_gives_1_alone_and_3_among_good_ones(folder):
    (folder / "bad.cdf").touch()
    alone, among = inspect(folder / "bad.cdf"), inspect(folder)
    assert (alone.exit_code, alone.stdout, len(alone.stderr.splitlines())) == (1, "", 1)
    assert (among.exit_code, len(among.stdout.splitlines())) == (3, 4)
    assert "bad.cdf is empty" in among.stderr


def test_the_plot_names_samples_and_ions_as_text(folder, tmp_path):
    assert inspect(folder, "--plot", tmp_path / "p.svg", "--ion", "52,55", "--interval", "305:310s").exit_code == 0
    drawing = (tmp_path / "p.svg").read_text()
    assert all(f">{text}<" in drawing for text in ("$c_$", "_b", "m/z 52", "m/z 55", "Total ion current"))


def test_a_plot_that_cannot_be_written_damages_nothing(folder, tmp_path, monkeypatch):
    def fill_the_disk(image, path, **options):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    assert inspect(folder, "--plot", folder / "a.cdf/p.png").exit_code == 1
    (tmp_path / "p.png").write_text("earlier")
    monkeypatch.setattr(Image, "save", fill_the_disk)
    result = inspect(folder, "--plot", tmp_path / "p.png")
    assert (result.exit_code, (tmp_path / "p.png").read_text()) == (1, "earlier")
    assert "disk is full" in result.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["p.png", "runs"]


def test_a_plot_never_replaces_an_input(folder):
    assert inspect(folder, "--plot", folder / "a.cdf").exit_code == 2


@pytest.mark.parametrize("text", ["13.5:14", "13,5:14", "810s:840s", "810:840s", "13.5min:840 s", "810000ms:14m"])
def test_an_interval_is_minutes_unless_it_has_a_unit(text):
    assert INTERVAL.convert(text, None, None) == pytest.approx((13.5, 14))


@pytest.mark.parametrize("text", ["13.5", "1:2:3", "a:b", "nan:1", "1:1e999", ":"])
def test_what_is_no_interval_is_wrong_usage(text):
    with pytest.raises(click.BadParameter, match=r"such as 13\.5"):
        INTERVAL.convert(text, None, None)


def test_options_become_settings():
    command = click.command()(input_options(lambda **params: (read_settings(params), bin_settings(params))))
    assert command.main(["a"], standalone_mode=False) == (ReadSettings(), BinSettings())
    line = "a --scan-interval 250ms --first-scan 5 --decimal comma --mz 40:300 --exclude-mz 73,281:283 --exclude-mz 18"
    assert command.main(line.split(), standalone_mode=False) == (
        ReadSettings(scan_interval=0.25, first_scan=300, decimal=","),
        BinSettings(mz_range=(40, 300), exclude_mz=(18, 73, 281, 282, 283)),
    )
