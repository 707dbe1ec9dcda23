"""Drop the compounds that fail the test, and give their signal to their neighbours."""

from dataclasses import replace

import numpy as np

from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.guess import FIRST_REACH, with_profiles
from flexp2_cli.refine.loop import refine
from flexp2_cli.refine.model_error import with_model_errors
from flexp2_cli.refine.shape import HEIGHT, extents, flanks_through
from flexp2_cli.resolve.evidence import Verdicts, judge
from flexp2_cli.tuning import ENOUGH

DISTURBING = 10 * ENOUGH  # what has so much evidence changes the fit of its neighbours
_FELT = 0.03  # of a neighbour's amount: one that takes up so much of a dropped component is refitted at length
_REFIT = 4  # iterations at most, so that the next test sees a settled fit
_RIVAL = 0.15  # of a compound that another can stand in for, so that only one of the two may go at a time
_PLAIN = 10.0  # times the evidence that is needed
_RESHAPING = 0.1  # of a neighbour's area in some run; after taking up more, its shape is guessed anew
_TAIL = 0.003  # the same, after which its flanks are
_TRACE = 0.05  # of its largest area; a run with less of the neighbour says little about its shape


def pruned(fit: Fit, enough: float) -> Fit:
    """Backward elimination, until every free compound has `enough` evidence."""
    while fit.is_free.any():
        fit = with_model_errors(fit)
        verdicts = judge(fit)
        if not (dropped := failing(fit, verdicts, enough)):
            evidence = np.where(fit.is_free, verdicts.evidence, fit.compounds.evidence)
            return fit.with_same_profiles(compounds=replace(fit.compounds, evidence=evidence))
        fit = refine(without(fit, dropped, verdicts), _REFIT if _is_felt(fit, dropped, verdicts) else 1)
    return fit


def _is_felt(fit: Fit, dropped: list[int], verdicts: Verdicts) -> bool:
    """A clear compound takes up a good deal of what is dropped."""
    amounts = fit.band.sums(fit.elution).sum(0)
    takes_much = amounts[dropped] @ verdicts.rivals[dropped] > _FELT * amounts
    return bool(np.delete(takes_much & (fit.compounds.evidence + verdicts.alone > DISTURBING), dropped).any())


def failing(fit: Fit, verdicts: Verdicts, enough: float) -> list[int]:
    """Of two halves of one compound, neither passes while the other is there. The newer or the smaller one goes."""
    sizes, dropped = fit.band.sums(fit.elution).sum(0), list[int]()
    is_rival = np.maximum(verdicts.rivals, verdicts.rivals.T) > _RIVAL
    may_go, is_new = fit.is_free & ~fit.is_target, fit.compounds.evidence == 0
    # One that is plain to see by itself waits until the fit around it has no other spare part.
    is_plain = verdicts.alone > _PLAIN * enough
    is_rival |= is_plain[:, None] & (verdicts.likeness > _RIVAL) & ~is_plain
    for r in np.lexsort((sizes, ~is_new, is_plain)).tolist():
        if may_go[r] and verdicts.evidence[r] <= enough and not is_rival[r, dropped].any():
            dropped.append(r)
    return dropped


def without(fit: Fit, dropped: list[int], verdicts: Verdicts) -> Fit:
    """The others take up their profiles and their ions, as the test said that they could."""
    is_kept, amounts = ~np.isin(np.arange(fit.rank), dropped), fit.band.sums(fit.elution)
    absorbed = verdicts.absorbed[dropped] * is_kept
    spectra = fit.compounds.spectra
    profiles = fit.band.dense(fit.elution)
    gained = (np.minimum(verdicts.under[dropped], 1) * fit.is_free).T @ (spectra[dropped] - absorbed @ spectra)
    spectra, sums = np.maximum(spectra + gained, 0).astype(np.float32), profiles + absorbed.T @ profiles[dropped]
    # What lies under a neighbour's own profile only makes it taller. The rest changes its shape.
    likeness, sizes = verdicts.likeness[dropped], amounts + _TRACE * amounts.max(0) + 1e-30
    beside = (amounts[:, dropped] @ (absorbed * (1 - likeness)) / sizes).max(0) * (fit.is_free & is_kept)
    parameters, flanks, ends = fit.parameters.copy(), fit.compounds.flanks.copy(), fit.compounds.ends.copy()
    parameters[:, :, HEIGHT] *= 1 + amounts[:, dropped] @ (absorbed * likeness) / sizes
    is_reshaped = beside > _RESHAPING
    for r in np.flatnonzero((beside > _TAIL) & ~is_reshaped).tolist():
        flanks[r] = _flanks_of(fit, r, sums[r])
        ends[r] = np.maximum(ends[r], extents(flanks[[r]], FIRST_REACH))
    compounds = replace(fit.compounds, spectra=spectra, flanks=flanks, ends=ends)
    smaller = replace(fit, compounds=compounds, parameters=parameters).only(np.flatnonzero(is_kept & ~is_reshaped))
    changed = compounds.only(is_reshaped)
    elution = sums[is_reshaped].T * np.linalg.norm(changed.spectra, axis=1)
    return with_profiles(smaller, changed.spectra, elution, changed.ids)


def _flanks_of(fit: Fit, r: int, profile: np.ndarray) -> np.ndarray:
    """From the run that has most of it."""
    k, compounds = int(fit.heights[:, r].argmax()), fit.compounds
    scans, (_, shift, stretch, lean) = slice(*fit.readings.offsets[k : k + 2]), fit.parameters[k, r]
    u = (fit.readings.times[scans] - compounds.times[r] - shift) / (compounds.widths[r] * np.exp(stretch))
    return flanks_through(u + lean * (np.hypot(u, 1) - 1), profile[scans] / (profile[scans].max() + 1e-30), _TAIL / 5)
