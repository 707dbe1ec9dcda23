"""Drop the components that fail the test, and give their signal to the neighbours."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flexp2_cli.parafac2.data import per_slice
from flexp2_cli.refine.shape_fit import ShapeFit
from flexp2_cli.refine.signal import Signal
from flexp2_cli.resolve.evidence import judge

_RESHAPING = 0.2  # of a host's area in some sample; after taking up more, its shape is guessed anew
_TRACE = 0.05  # of its largest area; a sample with less of the host says little about its shape


def first_guess(fit: ShapeFit, spectrum: np.ndarray, profile: np.ndarray, is_peak: bool) -> ShapeFit:
    return ShapeFit.from_profiles(Signal(fit.readings, spectrum[:, None], profile[:, None], np.array([is_peak])))


class Pruned(NamedTuple):
    fit: ShapeFit
    kept: list[int]  # which components are left
    evidence: np.ndarray  # for each of those


def pruned(fit: ShapeFit, established: int, enough: float, trusted: Mapping[int, float] | None = None) -> Pruned:
    """The `trusted` components are not tested, and keep the evidence that is given for them.

    Of two halves of one compound, neither passes while the other is there. So they go one by one: first those that
    were added after the `established` ones, and of those the smallest.
    """
    kept, passed = list(range(fit.rank)), dict(trusted or {})
    while True:
        sizes = fit.areas().sum(0)
        for r in sorted(range(fit.rank), key=lambda r: (kept[r] < established, sizes[r])):
            if kept[r] in passed:
                continue
            verdict = judge(fit.signal, r)
            if verdict.evidence <= enough:
                others = np.delete(np.arange(fit.rank), r)
                fit = absorbed(fit.only(others), fit.elution[:, r], verdict.hosts[others])
                del kept[r]
                break
            passed[kept[r]] = verdict.evidence
        else:
            return Pruned(fit, kept, np.array([passed[r] for r in kept]))


def reshaped(fit: ShapeFit, profile: np.ndarray, hosts: np.ndarray) -> np.ndarray:
    """R, bool: the peaks to which this is more than a touch."""
    own, added = per_slice(fit.elution, fit.readings.offsets), np.outer(per_slice(profile, fit.readings.offsets), hosts)
    return (added > _RESHAPING * (own + _TRACE * own.max(0))).any(0) & fit.shapes.is_peak


def absorbed(fit: ShapeFit, profile: np.ndarray, hosts: np.ndarray) -> ShapeFit:
    """The hosts take up their shares of a profile. The components keep their order."""
    changed = reshaped(fit, profile, hosts)
    fit = replace(fit, elution=fit.elution + np.outer(profile, hosts))
    for r in np.flatnonzero(changed).tolist():
        fit = fit.with_component(r, first_guess(fit, fit.spectra[:, r], fit.elution[:, r], True))
    return fit
