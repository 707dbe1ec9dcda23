import numpy as np
import pytest
from scipy.interpolate import make_smoothing_spline

from flexp2_cli.quantify.drift import _roughness
from flexp2_cli.records.quantification import Target
from tests.quantify.made_up_peaks import quantify

KINDS = ["qc" if k % 4 == 0 else "sample" for k in range(21)]


def test_the_spline_equals_scipys():
    rng = np.random.default_rng(0)
    knots, values = np.sort(rng.uniform(0, 9, 8)), rng.normal(size=8)
    ours = np.linalg.solve(np.eye(8) + 0.7 * _roughness(knots), values)
    np.testing.assert_allclose(ours, make_smoothing_spline(knots, values, lam=0.7)(knots), atol=1e-8)


def drifting(seed=0, noise=0.01, peaks=30):
    rng = np.random.default_rng(seed)
    truth = np.where(np.array(KINDS * 2)[:, None] == "qc", 1, rng.lognormal(0, 0.4, (42, peaks)))
    batches = [rng.uniform(0.5, 2) * (1 - np.outer(np.linspace(0, 1, 21), rng.uniform(0, 0.6, peaks))) for _ in "ab"]
    rows = [{"type": kind, "batch": batch, "order": k} for batch in "ab" for k, kind in enumerate(KINDS)]
    return truth, truth * np.vstack(batches) * rng.lognormal(0, noise, truth.shape), rows


def spreads(areas, truth):
    return np.nanstd(np.log(areas / truth), axis=0)


@pytest.mark.parametrize("seed", range(3))
def test_drift_is_removed_within_and_between_batches_in_any_order_of_rows(seed):
    truth, areas, rows = drifting(seed)
    order = np.random.default_rng(0).permutation(42)
    found = quantify(areas[order], [rows[k] for k in order], [])
    assert spreads(found.quality.corrected, truth[order]).max() < 0.025
    assert found.quality.keep.all() and not found.warnings


def test_the_qc_spread_is_not_flattered_by_the_fit():
    areas = np.random.default_rng(0).lognormal(0, 0.1, (21, 300))
    quality = quantify(areas, KINDS, []).quality
    assert np.median(quality.qc_rsds) >= np.median(quality.raw_qc_rsds)
    assert np.median(spreads(quality.corrected, 1)) < 0.11


def test_a_failed_injection_of_a_qc_does_not_bend_the_curve():
    truth, areas, rows = drifting()
    areas[8] *= 0.2
    areas[12, 0] = np.nan
    found = quantify(areas, rows, [])
    assert spreads(np.delete(found.quality.corrected, 8, 0), np.delete(truth, 8, 0))[1:].max() < 0.03
    assert "s8 is far off" in found.warnings[0]


def test_too_few_qcs_leave_the_drift_and_say_so():
    areas = np.linspace(2, 1, 9)
    found = quantify(areas, KINDS[:9], [])
    np.testing.assert_allclose(found.quality.corrected[:, 0], areas)
    assert "only 3 of the 5 QCs" in found.warnings[0]


def test_peaks_are_kept_by_blanks_spread_and_d_ratio():
    blanks = [[4, 10, 0, 0]] * 3
    qcs = [[100, 100, 60, 95], [101, 101, 100, 100], [99, 99, 140, 105]]
    samples = [[50, 50, 5, 99], [100, 100, 100, 100], [150, 150, 500, 101]]
    quality = quantify(
        blanks + qcs + samples, [*["blank"] * 3, *["qc"] * 3, *["sample"] * 3], [], remove_drift=False
    ).quality
    np.testing.assert_allclose(quality.blank_ratios, [0.04, 0.1, 0, 0])
    np.testing.assert_allclose(quality.qc_rsds, [0.01, 0.01, 0.4, 0.05])
    np.testing.assert_allclose(quality.d_ratios[[0, 3]], [0.02, 5])
    assert quality.keep.tolist() == [True, False, False, False]


def test_an_untargeted_peak_takes_the_nearest_internal_standard_and_its_dilution():
    targets = [Target(name, peak, internal_standard=name) for name, peak in (("early", "p0"), ("late", "p3"))]
    areas = [[10, 5, 5, 10], [12, 6, 4, 8], [10, 1, 1, 10]]
    corrected = quantify(areas, ["sample", "sample", {"dilution": 5}], targets).quality.corrected
    np.testing.assert_allclose(corrected[:, 1:3], 5)


def test_the_first_component_parts_two_groups():
    areas = np.random.default_rng(0).lognormal(0, 0.1, (11, 20))
    areas[5:10, :8] *= 3
    scores = quantify(areas, [*["sample"] * 10, "blank"], []).quality.scores[:, 0]
    assert (np.sign(scores[:5]) == -np.sign(scores[5])).all() and np.isnan(scores[10])


def test_one_odd_run_neither_spoils_a_peak_nor_saves_one():
    qcs = [[50, 51, 49, 50.5, 120], [45, 55, 50, 43, 57], [50, 50.5, 49.5, 51, 49]]
    samples = [[20, 40, 50, 70, 90], [49, 50, 51, 52, 900], [49, 50, 51, 52, 900]]
    areas = np.vstack([np.transpose(qcs), np.transpose(samples)])
    quality = quantify(areas, ["qc"] * 5 + ["sample"] * 5, [], remove_drift=False).quality
    np.testing.assert_allclose(quality.robust_qc_rsds, 1.4826 * np.array([0.5 / 50.5, 5 / 50, 0.5 / 50]))
    np.testing.assert_allclose(quality.robust_d_ratios, [0.025, 5, 0.5])
    # The last is kept by notame's second condition: its plain spread and D-ratio are below 0.1.
    assert quality.keep.tolist() == [True, False, True]


@pytest.mark.parametrize("remove_drift", [True, False])
def test_every_sample_outside_the_qcs_of_its_batch_is_named(remove_drift):
    first, second = ["blank", "sample", *KINDS[:17], *["sample"] * 7], KINDS[:17]
    rows = [{"type": kind, "batch": batch} for batch, kinds in (("a", first), ("b", second)) for kind in kinds]
    before, after = quantify(np.ones(len(rows)), rows, [], remove_drift=remove_drift).warnings
    assert "bracket s1, injected before" in before
    assert "bracket s19, s20, s21, s22, s23, s24, s25, injected after" in after
