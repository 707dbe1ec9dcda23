import numpy as np
import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.quantify.targets import find_peaks, targets_of_sheet
from flexp2_cli.records.quantification import Target
from tests.quantify.made_up_peaks import LEVELS, peaks_of, sheet_of

# Two isomers with m/z 50, a compound with 51 between them, and a trace of 52 beside a large peak of it.
PEAKS = peaks_of(
    [[1e6, 1e6, 1e6, 1e3, 1e7]],
    times=[5.00, 5.02, 5.04, 7.00, 7.03],
    spectra=[[1, 0, 1, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 1, 1]],
)


@pytest.mark.parametrize(
    ("time", "ion", "peak"),
    [(5.0, 50, "p0"), (5.05, 50, "p2"), (5.08, 51, "p1"), (5.02, np.nan, "p1"), (7.02, 52, "p4")],
)
def test_time_and_ion_find_the_peak(time, ion, peak):
    assert find_peaks([Target("x", "", time, ion)], PEAKS, "table")[0].peak == peak


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ([Target("x", "", 5.02, 50)], "x matches 2 peaks: p0 .* and p2"),
        ([Target("x", "", 7.0, 52)], "x matches 2 peaks: p3 .* and p4"),
        ([Target("x", "", 6.0, 50)], "x matches no peak with m/z 50 within 0.1 min of 6"),
        ([Target("x", "", 5.0, 99)], "x matches no peak"),
        ([Target("x", "p9")], "p9, which the result lacks"),
        ([Target("x")], "matches no peak's id or name"),
        ([Target("x", "p0"), Target("y", "", 5.0, 50)], "y and x are both the peak p0"),
    ],
)
def test_no_peak_or_two_get_a_message(targets, message):
    with pytest.raises(Flexp2Error, match=message):
        find_peaks(targets, PEAKS, "table")


def test_without_a_table_the_peaks_that_follow_the_levels_are_the_compounds():
    peaks = peaks_of(np.column_stack([LEVELS, np.full(7, 50), np.zeros(7), np.multiply(LEVELS, 3)]))
    assert [target.peak for target in targets_of_sheet(sheet_of(*LEVELS), peaks)] == ["p0", "p3"]
