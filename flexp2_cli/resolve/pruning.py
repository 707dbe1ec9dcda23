"""Drop the compounds that fail the test, and give their signal to their neighbours."""

from dataclasses import replace

import numpy as np

from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.guess import with_profiles
from flexp2_cli.refine.shape import HEIGHT
from flexp2_cli.resolve.evidence import Verdicts

_RIVAL = 0.15  # of a compound that another can stand in for, so that only one of the two may go at a time
_RESHAPING = 0.1  # of a host's area in some run; after taking up more, its shape is guessed anew
_TRACE = 0.05  # of its largest area; a run with less of the host says little about its shape


def failing(fit: Fit, verdicts: Verdicts, enough: float, is_new: np.ndarray) -> list[int]:
    """Of two halves of one compound, neither passes while the other is there. The newer or the smaller one goes."""
    sizes, dropped = fit.band.sums(fit.elution).sum(0), list[int]()
    is_rival = np.maximum(verdicts.rivals, verdicts.rivals.T) > _RIVAL
    for r in np.lexsort((sizes, ~is_new)).tolist():
        if fit.is_free[r] and verdicts.evidence[r] <= enough and not is_rival[r, dropped].any():
            dropped.append(r)
    return dropped


def without(fit: Fit, dropped: list[int], verdicts: Verdicts) -> Fit:
    """The others take up their profiles and their ions, as the test said that they could."""
    is_kept, amounts = ~np.isin(np.arange(fit.rank), dropped), fit.band.sums(fit.elution)
    hosts, spectra = verdicts.hosts[dropped] * is_kept, fit.compounds.spectra
    gained = (np.minimum(verdicts.under[dropped], 1) * fit.is_free).T @ (spectra[dropped] - hosts @ spectra)
    compounds = replace(fit.compounds, spectra=np.maximum(spectra + gained, 0).astype(np.float32))
    added = amounts[:, dropped] @ hosts
    growth = added / (amounts + _TRACE * amounts.max(0) + 1e-30)
    profiles = fit.band.dense(fit.elution)
    # What lies under a host's own profile only makes it taller.
    is_moved = (
        (hosts * (1 - verdicts.likeness[dropped])).T @ amounts[:, dropped].T
        > _RESHAPING * (amounts + _TRACE * amounts.max(0)).T
    ).any(1)
    is_reshaped = is_moved & fit.is_free & is_kept
    parameters = fit.parameters.copy()
    parameters[:, :, HEIGHT] *= 1 + growth
    smaller = replace(fit, compounds=compounds, parameters=parameters).only(np.flatnonzero(is_kept & ~is_reshaped))
    changed = compounds.only(is_reshaped)
    elution = profiles[is_reshaped].T + profiles[dropped].T @ hosts[:, is_reshaped]
    return with_profiles(smaller, changed.spectra, elution * np.linalg.norm(changed.spectra, axis=1), changed.ids)
