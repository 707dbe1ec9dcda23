"""What a compound's ions stray by in one run is its signal too, and belongs to its area (equation 10).

A spectrum may change with the load, or with the labelling. The fit then follows most of the ions, where an integration
by hand would follow the strongest. Each reading's residual is therefore shared out by the variances: the compound gets
the part that its own model error accounts for, against the noise and the model error of all else there.
"""

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.band import Band
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.signal import Weighed, scans_per_peak

_FARTHEST = 4.0  # standard deviations; what lies beyond is another compound's


def strayed(fit: Fit, tested: Weighed) -> np.ndarray:
    """M: counts over all m/z, to be added to each cell. `tested` is weighed with the compounds' model errors."""
    shares = fit.compounds.model_errors**2 * scans_per_peak(fit)[:-1]
    sums = _sum_over_ions(tested.weights, tested.pulls, fit.compounds.spectra, fit.band)
    return shares[fit.band.compounds] * fit.elution**2 * sums


@kernel
def _sum_over_ions(weights: np.ndarray, pulls: np.ndarray, spectra: np.ndarray, band: Band) -> np.ndarray:
    sums, clipped = np.zeros(len(band.cells)), np.zeros(weights.shape[1], np.float32)
    for t in range(len(weights)):
        for c in range(len(clipped) if band.starts[t + 1] > band.starts[t] else 0):
            most = np.float32(_FARTHEST) * np.sqrt(weights[t, c])
            clipped[c] = min(max(pulls[t, c], -most), most)
        for slot in range(band.starts[t], band.starts[t + 1]):
            r, total = band.members[slot], np.float32(0)
            for c in range(len(clipped)):
                total += spectra[r, c] * spectra[r, c] * clipped[c]
            sums[band.cells[slot]] = total
    return sums
