"""Components that share an apex and keep in step over the runs are parts of one compound, whatever their ions."""

import numpy as np

from flexp2_cli.refine.fit import Fit
from flexp2_cli.resolve.overlap import Overlap
from flexp2_cli.resolve.precisions import out_of_step

# Through skew and overload, the ions of one compound can differ this much in their course.
_SAME_COURSE, _SAME_APEX, _SAME_AMOUNTS = 0.9, 0.35, 0.1  # cosine; peak widths; share that is out of step
_SHIFTING_CLUSTERS = 0.2  # more may be out of step, where only the ratios within isotope clusters differ
_CLUSTER = 3.5  # m/z: the reach of an ion's isotopes, and of a lost or gained proton
_IN_CLUSTER = 0.1  # of an ion: what the neighbour must have near it. Less is noise


def parts_of_others(fit: Fit, overlap: Overlap) -> list[tuple[int, int]]:
    """Pairs of the smaller and the larger part."""
    is_alike, band = (overlap.cosines > _SAME_COURSE) & overlap.is_smaller, fit.band
    if not is_alike.any():
        return []
    sizes = band.sums(fit.elution**2) + 1e-30
    centres, pairs = band.sums(fit.elution**2 * fit.readings.times[band.scans]) / sizes, []
    for r, larger in np.argwhere(is_alike).tolist():
        apart = np.average(np.abs(centres[:, r] - centres[:, larger]), weights=np.sqrt(sizes[:, r] * sizes[:, larger]))
        if apart < _SAME_APEX * fit.compounds.widths[larger]:
            differing = out_of_step(overlap.amounts[:, [r, larger]], overlap.amounts[:, [larger, r]]).max()
            if differing < _SAME_AMOUNTS + _SHIFTING_CLUSTERS * _in_clusters(fit, r, larger) ** 4:
                pairs.append((r, larger))
    return pairs


def _in_clusters(fit: Fit, r: int, larger: int) -> float:
    """How much of its spectrum lies in the neighbour's isotope clusters."""
    mz, own = fit.readings.mz, fit.compounds.spectra[r]
    ions = np.flatnonzero(own)
    theirs = ((np.abs(mz[ions, None] - mz) < _CLUSTER) * fit.compounds.spectra[larger]).max(1)
    return float(own[ions] ** 2 @ (theirs > _IN_CLUSTER * own[ions]))
