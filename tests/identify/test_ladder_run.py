from pathlib import Path

import numpy as np
import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.identify.retention import load_ladder, retention_indices
from flexp2_cli.records.settings import IdentifySettings
from tests.readers.runs.run_files import Grid, andi_of, wide_rows, write_table

MZ = np.arange(40.0, 400)


def alkane(carbons, molecular=0.03):
    fragments = {14 * n + 1: np.exp(-abs(n - 4) / 1.7) for n in range(3, carbons - 1)}
    ions = {**fragments, **{mz - 2: 0.2 * height for mz, height in fragments.items()}}
    return ions | {mz + 1: 0.06 * height for mz, height in fragments.items()} | {14 * carbons + 2: molecular}


def fame(carbons):
    mass = 14 * carbons + 46
    return {
        43: 0.3,
        55: 0.25,
        69: 0.1,
        74: 1,
        75: 0.15,
        87: 0.65,
        143: 0.12,
        mass - 43: 0.06,
        mass - 31: 0.05,
        mass: 0.05,
    }


def ladder_run(peaks):
    times, rng = np.arange(60, 900, 0.4), np.random.default_rng(0)
    counts = rng.normal(60, 15, (len(times), len(MZ)))
    for minutes, ions in peaks:
        spectrum = np.array([ions.get(int(mz), 0) for mz in MZ])
        counts += np.outer(2e5 * np.exp(-0.5 * ((times - 60 * minutes) / 1.2) ** 2), spectrum)
    return Grid(times, MZ, np.rint(counts * (counts > 100)))


def test_alkanes_are_numbered_past_impurities_a_hole_and_missing_molecular_ions(tmp_path):
    rungs = {n: 2 + 0.7 * (n - 10) for n in range(10, 25) if n != 13}
    peaks = [(time, alkane(n, 0.03 * (n < 22))) for n, time in rungs.items()]
    run = ladder_run([*peaks, (rungs[17] + 0.1, alkane(19)), (3.0, {73: 1, 57: 0.1, 71: 0.1, 85: 0.1, 207: 0.5})])
    for path in (andi_of(tmp_path / "run.cdf", run), write_table(tmp_path / "run.csv", wide_rows(run))):
        ladder = load_ladder(IdentifySettings(alkanes=str(path)), [])
        assert dict(zip(ladder.carbons.tolist(), ladder.times, strict=True)) == pytest.approx(rungs, abs=0.002)
        assert "C22, C23, C24 show no molecular ion" in ladder.warnings[0]


@pytest.mark.parametrize(("scale", "index"), [("auto", 1100), ("fiehn", (381020 + 487220) / 2)])
def test_fames_give_indices_on_either_scale(tmp_path, scale, index):
    path = andi_of(tmp_path / "run.cdf", ladder_run([(n / 2, fame(n)) for n in (8, 9, 10, 12, 14, 16)]))
    ladder = load_ladder(IdentifySettings(fames=str(path), fame_scale=scale), [])
    assert retention_indices(np.array([5.5]), ladder) == pytest.approx([index], rel=1e-3)
    with pytest.raises(Flexp2Error, match="like n-alkanes"):
        load_ladder(IdentifySettings(alkanes=str(path)), [])


@pytest.mark.parametrize(
    ("text", "indices"),
    [
        ("name,RT\nMethyl octanoate,4\nC10:0,5\nmethyl laurate,6\n", [800, 1000, 1200]),
        ("RI,RT\n262320,4\n381020,5\n", [262320, 381020]),
    ],
)
def test_a_table_of_fames(tmp_path, text, indices):
    Path(path := tmp_path / "fames.csv").write_text(text)
    assert load_ladder(IdentifySettings(fames=str(path)), []).indices.tolist() == indices


def test_a_real_run_of_alkanes(real_data):
    ladder = load_ladder(IdentifySettings(alkanes=str(real_data / "mzml/FKB-FA-060-RI.mzML")), [])
    assert ladder.carbons.tolist() == list(range(10, 35))
    assert ladder.times[[0, 10]] == pytest.approx([1.558, 6.466], abs=0.003)
