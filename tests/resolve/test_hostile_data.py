"""Contract tests: whatever the data, every method gives finite numbers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.slices import Slices
from tests.resolve.mixtures import edited, fit, measured_with, mixture

pytestmark = pytest.mark.filterwarnings("error")

METHODS = {
    "refined": {},
    "flexible": {"refine": False},
    "published": {"method": "published"},
    "classic": {"method": "classic"},
}
SMALL = mixture(samples=5, compounds=2, mz_range=(35, 70)).slices()
CASES = {
    "a blank sample": edited(SMALL, lambda k, t, x: (t, x * (k != 2))),
    "only blanks": edited(SMALL, lambda k, t, x: (t, x * 0)),
    "constant": edited(SMALL, lambda k, t, x: (t, x * 0 + 7)),
    "negative": edited(SMALL, lambda k, t, x: (t, -x)),
    "one sample": replace(SMALL, samples=SMALL.samples[:1], times=SMALL.times[:1], counts=SMALL.counts[:1]),
    "one channel": replace(SMALL, mz=SMALL.mz[:1], counts=tuple(x.sum(1, keepdims=True) for x in SMALL.counts)),
    "six scans": edited(SMALL, lambda k, t, x: (t[20:26], x[20:26])),
    "one spike": edited(SMALL, lambda k, t, x: (t, x * (x == SMALL.counts[0].max()))),
    "tiny": edited(SMALL, lambda k, t, x: (t, x * 1e-25)),
    "huge": edited(SMALL, lambda k, t, x: (t, x * 1e24)),
    "all saturated": replace(SMALL, saturated=tuple(np.ones(x.shape, bool) for x in SMALL.counts)),
}


def assert_sound(model, slices):
    filled = ~np.isnan(model.times)
    diagnostics, trust = model.diagnostics, model.trust
    for values in (
        *(model.spectra, model.profiles[filled], model.amounts, model.areas, model.retention_times),
        *(model.coupling.rotations[filled], model.coupling.relative_errors, trust.heights, trust.signal_to_noise),
        *(diagnostics.explained_variance, diagnostics.core_consistency, diagnostics.cost, diagnostics.sample_misfit),
        *(model.area_errors, (new := measured_with(model, slices)[0])["areas"], new["area_errors"]),
    ):
        assert np.isfinite(values).all()
    np.testing.assert_allclose(np.linalg.norm(model.spectra, axis=0), 1)
    if model.settings["method"] != "classic":
        assert min(model.spectra.min(), model.profiles[filled].min(), model.amounts.min()) >= 0


@pytest.mark.parametrize("rank", [None, 6])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_degenerate_data_gives_finite_factors(case, method, rank):
    assert_sound(fit(CASES[case], rank=rank, starts=2, max_iter=40, **METHODS[method]), CASES[case])


@settings(max_examples=60)
@given(st.integers(0, 2**16), st.sampled_from(list(METHODS)), st.sampled_from([None, 1, 2, 3]))
def test_random_small_data_gives_finite_factors(seed, method, rank):
    rng = np.random.default_rng(seed)
    count, channels = rng.integers(1, 5), rng.integers(1, 8)
    times = tuple(np.cumsum(rng.uniform(0.1, 1, rng.integers(3, 30))) for _ in range(count))
    counts = tuple(
        rng.lognormal(0, 3, (len(t), channels)) * (rng.random((len(t), channels)) < rng.random()) for t in times
    )
    slices = Slices(tuple("abcd"[:count]), (0, 1), np.arange(channels) + 40.0, (40, 50), times, counts)
    assert_sound(fit(slices, rank=rank, starts=2, max_iter=30, **METHODS[method]), slices)


@pytest.mark.parametrize("case", ["tiny", "huge"])
def test_the_unit_of_the_counts_changes_nothing(case):
    plain, scaled = fit(SMALL), fit(CASES[case])
    assert scaled.kinds == plain.kinds
    np.testing.assert_allclose(scaled.areas / scaled.areas.sum(), plain.areas / plain.areas.sum(), atol=1e-4)


def test_a_blank_sample_has_no_areas():
    model = fit(CASES["a blank sample"])
    assert model.areas[2].max() < 1e-3 * model.areas.max() and model.trust.below_detection[2].all()


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_gives_the_same_result_at_any_number_of_jobs(method):
    one, many, other = (
        fit(SMALL, jobs, rank=3, seed=seed, max_iter=100, **METHODS[method]) for jobs, seed in ((1, 5), (3, 5), (1, 6))
    )
    np.testing.assert_array_equal(one.areas, many.areas)
    assert not np.array_equal(one.diagnostics.start_costs, other.diagnostics.start_costs)


def test_doubts_about_a_fit_are_said():
    assert any("Too few samples (1)" in warning for warning in fit(CASES["one sample"], rank=3).warnings)
    assert any("did not converge" in warning for warning in fit(SMALL, rank=3, refine=False, max_iter=5).warnings)
    assert any("starts disagree" in warning for warning in fit(SMALL, rank=6, refine=False).warnings)
    assert fit(SMALL).warnings == ()


def test_a_rank_above_the_number_of_scans_is_refused():
    with pytest.raises(Flexp2Error, match="only 6"):
        fit(CASES["six scans"], rank=7)
