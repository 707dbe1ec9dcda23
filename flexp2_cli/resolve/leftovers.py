"""The clear peaks that a finished fit leaves in each sample."""

from collections.abc import Iterator

import numpy as np

from flexp2_cli.records.slices import Slices
from flexp2_cli.records.unexplained import Unexplained, main_ions
from flexp2_cli.refine.shape_fit import ShapeFit
from flexp2_cli.resolve.evidence import ENOUGH
from flexp2_cli.resolve.search import search, suspect_samples

# Every sample is searched on its own, so each needs more than a compound that the samples bear out together.
CLEAR = 1.5 * ENOUGH


def leftovers(fit: ShapeFit, slices: Slices, unit: float, reason: str) -> Iterator[Unexplained]:
    for k in suspect_samples(fit, CLEAR):
        alone = fit.samples(np.array([k]))
        for finding in search(alone, CLEAR, spectra_are_known=True):
            pattern = finding.pattern
            if finding.verdict.evidence > CLEAR and pattern.is_peak:
                apex, height = pattern.profile.argmax(), pattern.profile.max() * pattern.spectrum.sum() * unit
                ions = main_ions(fit.readings.mz, pattern.spectrum)
                yield Unexplained(slices.samples[k], float(slices.times[k][apex] / 60), ions, float(height), reason)
