"""Each kind of fault in deciding what is a compound, on a mixture made to show it."""

from dataclasses import replace

import numpy as np
import pytest

from flexp2_cli.records.slices import Slices
from tests.resolve.mixtures import fit, peaks

TIMES, MZ = np.arange(0, 24, 0.3), np.arange(40.0, 200)
MAJOR = {43: 0.5, 60: 0.3, 73: 0.25, 88: 1.0, 101: 0.4, 127: 0.2, 155: 0.1}
MINOR = {43: 0.3, 93: 0.6, 121: 1.0, 136: 0.7}


def spectrum(ions):
    return np.array([ions.get(int(mz), 0.0) for mz in MZ])


def bell(apex, width=1.0):
    return np.exp(-(((TIMES - apex) / width) ** 2) / 2)


def lingering(profile, seconds=3.0):
    decay = np.exp(-TIMES / seconds)
    return np.convolve(profile, decay / decay.sum())[: len(TIMES)]


def amounts(seed, count=10):
    return np.random.default_rng(seed).lognormal(0, 0.4, count)


def measured(clean, deviations=20.0, threshold=0.0):
    """Slices from each sample's true counts, on a little background."""
    rng, background = np.random.default_rng(0), 500 * spectrum({44: 1, 73: 0.5, 147: 0.3})
    noisy = [
        rng.normal(one + background, np.sqrt(deviation**2 + 10 * (one + background)))
        for one, deviation in zip(clean, np.broadcast_to(deviations, len(clean)), strict=True)
    ]
    counts = tuple(one * (one >= threshold) if threshold else one for one in noisy)
    return Slices(tuple(f"s{k}" for k in range(len(clean))), (0, 0.4), MZ, (40, 199), (TIMES,) * len(clean), counts)


def major(height=1e6):
    return [height * amount * np.outer(bell(10), spectrum(MAJOR)) for amount in amounts(1)]


def with_ion(model, ion):
    """The one peak whose base peak this is."""
    (position,) = np.flatnonzero(peaks(model) & (model.mz[model.spectra.argmax(0)] == ion))
    return position


def relative(areas):
    return areas / areas.sum()


@pytest.mark.parametrize("ratio", [20, 200, 1000])
def test_a_minor_with_ions_of_its_own_is_found_under_a_far_larger_peak(ratio):
    minors = [1e6 / ratio * amount * np.outer(bell(10.5), spectrum(MINOR)) for amount in amounts(2)]
    model = fit(measured(np.add(major(), minors)))
    assert peaks(model).sum() == 2
    np.testing.assert_allclose(relative(model.areas[:, with_ion(model, 121)]), relative(amounts(2)), rtol=0.12)


def test_a_compound_in_one_run_only_is_found():
    clean = major()
    clean[3] += 5000 * np.outer(bell(12), spectrum(MINOR))
    model = fit(measured(clean))
    assert np.flatnonzero(~model.trust.below_detection[:, with_ion(model, 121)]).tolist() == [3]


def test_a_compound_whose_apex_moves_with_the_load_and_whose_tail_has_another_spectrum_is_one():
    loads, stays = np.geomspace(0.01, 1, 10), 0.2 * spectrum({88: 0.2, 127: 1, 155: 1, 43: 0.5})
    profiles = [1e6 * load * bell(8 + 3 * load, 1 + 0.5 * load) / (1 + 0.5 * load) for load in loads]
    clean = [(one[:, None] + np.outer(lingering(one) - one, stays)) * spectrum(MAJOR) for one in profiles]
    model = fit(measured(clean))
    assert peaks(model).sum() == 1
    np.testing.assert_allclose(model.areas[:, with_ion(model, 88)], 0.3 * np.sum(clean, (1, 2)), rtol=0.06)


def test_ions_that_flatten_at_the_top_make_no_second_compound():
    model = fit(measured([one / (1 + one / 4e6) for one in major()]))
    assert peaks(model).sum() == 1


def test_an_ion_that_flickers_makes_no_second_compound():
    clean, rng = major(), np.random.default_rng(0)
    for one in clean:
        one[:, 132 - 40] = 0.03 * one[:, 88 - 40] * (rng.random(len(TIMES)) < 0.5)
    model = fit(measured(clean, threshold=100))
    assert peaks(model).sum() == 1 and not model.unexplained


def test_isotopologues_are_one_compound_or_none_is_good():
    plain, labelled = spectrum({156: 1, 157: 0.2, 158: 0.08}), spectrum({158: 1, 159: 0.2, 161: 0.6})
    shares = np.linspace(0.05, 0.9, 10)
    clean = [
        1e5 * a * np.outer(bell(10), (1 - s) * plain + s * labelled) for a, s in zip(amounts(1), shares, strict=True)
    ]
    model = fit(measured(clean))
    grades = np.array(model.trust.grades)[peaks(model)].tolist()
    assert len(grades) == 1 or (len(grades) == 2 and "good" not in grades)


def test_the_noise_of_a_noisy_run_is_no_compound():
    model = fit(measured(major(2e4), deviations=np.where(np.arange(10) < 3, 300.0, 20.0)))
    assert peaks(model).sum() == 1 and not model.unexplained and not model.diagnostics.poor_fit.any()


def test_a_crowded_stretch_gets_all_its_compounds():
    spectra = np.random.default_rng(0).random((12, len(MZ))) ** 20
    profiles = np.array([bell(apex, 0.7) for apex in np.linspace(4, 20, 12)])
    heights = 1e5 * np.array([amounts(seed, 12) for seed in range(10)])
    model = fit(measured([profiles.T * own @ spectra for own in heights]))
    np.testing.assert_allclose(
        model.areas[:, peaks(model)], 0.3 * heights * profiles.sum(1) * spectra.sum(1), rtol=0.05
    )


def test_what_a_given_rank_leaves_out_is_listed():
    clean = major()
    clean[3] += 5000 * np.outer(bell(16), spectrum(MINOR))
    (left,) = fit(measured(clean), rank=1).unexplained
    assert (left.sample, left.main_ions.split()[0]) == ("s3", "121") and "given rank" in left.reason
    assert left.retention_time == pytest.approx(16 / 60, abs=0.01)


def test_the_low_end_of_a_calibration_is_straight_above_a_threshold():
    heights = np.repeat([800, 2000, 1e4, 1e5], 3)
    model = fit(measured([height * np.outer(bell(10), spectrum(MAJOR)) for height in heights], threshold=150))
    responses = (model.areas[:, with_ion(model, 88)] / heights).reshape(4, 3).mean(1)
    np.testing.assert_allclose(responses, responses[-1], rtol=0.08)


def test_ions_that_disagree_in_one_sample_widen_its_error_bar():
    slices = measured(major())
    bent = slices.counts[4] * (1 + 0.2 * spectrum({88: 1, 101: -1}))
    model = fit(replace(slices, counts=(*slices.counts[:4], bent, *slices.counts[5:])), rank=2)
    errors = (model.area_errors / model.areas)[:, with_ion(model, 88)]
    assert errors[4] > 3 * np.delete(errors, 4).max()
