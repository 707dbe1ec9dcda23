import numpy as np
import pytest

from flexp2_cli.parafac2.consistency import core_consistency
from flexp2_cli.parafac2.data import rotate_to_principal_axes, stack
from flexp2_cli.parafac2.multistart import fit_starts
from flexp2_cli.records.settings import INITS, METHODS, FitSettings


@pytest.fixture(scope="module")
def truth():
    """An exact PARAFAC2 tensor: one set of profiles, shifted in a circle."""
    rng = np.random.default_rng(1)
    spectra, profiles = (np.maximum(rng.normal(size=(size, 3)), 0) for size in (15, 25))
    slices = [np.roll(profiles, k, axis=0) * rng.uniform(0.2, 1, 3) @ spectra.T for k in range(10)]
    data, _ = stack([one + rng.normal(0, 1e-3, one.shape) for one in slices])
    return rotate_to_principal_axes(data, 15), spectra / np.linalg.norm(spectra, axis=0)


@pytest.mark.parametrize(("method", "init"), [(m, "auto") for m in METHODS] + [("flexible", i) for i in INITS[1:]])
def test_every_method_and_start_recovers_the_spectra(truth, method, init):
    data, spectra = truth
    winner = fit_starts(data, 3, FitSettings(method=method, init=init, starts=4, refine=False)).winner
    assert (spectra.T @ winner.spectra).max(1).min() > (0.999 if method == "flexible" else 0.97)
    residual = data.scores.T - winner.elution(data.offsets) @ (data.basis @ winner.spectra).T
    assert winner.fit_error == pytest.approx((residual**2).sum(), rel=1e-3)


def test_core_consistency_falls_when_the_rank_is_too_high(truth):
    settings = FitSettings(refine=False, starts=4)
    right, too_high = (core_consistency(truth[0], fit_starts(truth[0], rank, settings).winner) for rank in (3, 5))
    assert right > 95 and too_high < 60


def test_stronger_coupling_holds_the_profiles_closer(truth):
    def distance(coupling):
        fit = fit_starts(truth[0], 2, FitSettings(refine=False, starts=2, coupling=coupling)).winner
        return np.linalg.norm(fit.profiles - fit.rotations @ fit.shared)

    assert distance(1.0) < distance(0.001) / 2


def test_a_start_that_runs_out_of_iterations_says_so(truth):
    starts = fit_starts(truth[0], 3, FitSettings(refine=False, starts=2, max_iter=3))
    assert starts.stop_reasons == ("iteration limit",) * 2
    assert [len(fit.costs) for fit in starts.fits] == [3, 3]
