import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare.binning import bin_numbers, bin_run, common_channels
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings


def run_of(scans, span=(35, 300)):
    points = np.array([point for scan in scans for point in scan], float).reshape(-1, 2)
    offsets = np.cumsum([0, *map(len, scans)])
    return Run("a", None, "andi", np.arange(len(scans)), offsets, points[:, 0], points[:, 1], (0, 9), span)


def test_the_default_edge_lies_at_65():
    assert bin_numbers([42.64, 42.66, 43.6, 43.7], BinSettings()).tolist() == [42, 43, 43, 44]


@pytest.mark.parametrize("edge", [0.5, 0.62, 0.65, 0.7])
def test_single_precision_does_not_split_an_ion_on_the_edge(edge):
    nominal = np.arange(1, 3000)
    assert np.array_equal(bin_numbers((nominal + edge).astype("f4"), BinSettings(edge=edge)), nominal + 1)


@given(
    st.lists(st.lists(st.tuples(st.integers(300, 600), st.integers(-50, 1000)), max_size=8), min_size=1, max_size=5),
    st.sampled_from([0.5, 1, 2]),
)
def test_binning_equals_a_plain_loop(tenths, width):
    scans = [[(mass / 10 + 0.01, count) for mass, count in scan] for scan in tenths]
    settings = BinSettings(width, mz_range=(40, 50), exclude_mz=(44,))
    mz = common_channels([run_of(scans)], settings)
    assert mz.tolist() == [channel for channel in np.arange(40, 50.1, width) if channel != 44]
    expected = np.zeros((len(scans), len(mz)))
    for row, scan in zip(expected, scans, strict=True):
        for mass, count in scan:
            row[mz == math.floor(mass / width + 0.35) * width] += count
    assert np.array_equal(bin_run(run_of(scans), mz, settings), expected)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [(BinSettings(width=0.001), "265,001 channels; the limit"), (BinSettings(mz_range=(400, 500)), "cover m/z 35-300")],
)
def test_too_many_channels_or_none_are_refused(settings, cause):
    with pytest.raises(Flexp2Error, match=cause):
        common_channels([run_of([[(50, 1)]])], settings)
