"""Terms of the doubt, on summaries that are made to order."""

from dataclasses import replace

import numpy as np
import pytest

from flexp2_cli.records.compounds import Instrument
from flexp2_cli.records.measurement import unmeasured
from flexp2_cli.refine.guess import new_compounds
from flexp2_cli.resolve.doubts import Doubts
from flexp2_cli.resolve.summary import Summary
from flexp2_cli.tuning import WEIGHTS

ERROR = 0.04
INSTRUMENT = Instrument(np.array([50.0, 60.0]), np.zeros(2), 1.0, 0.1, 1.0, 1.0, 0.0, 0.0)


def overlap_of_pair(spectra, gap):
    compounds = new_compounds(np.array(spectra, float), np.array([10.0, 10 + gap]), np.ones(2))
    sizes, none = np.full(2, 1e5), np.zeros(2)
    errors = {"noise_errors": ERROR * sizes, "misfit_errors": none, "crosstalk_errors": none}
    run = replace(unmeasured(2), areas=sizes, heights=sizes, **errors)
    doubts = Doubts(Summary(INSTRUMENT, compounds, [run] * 4), none)
    return doubts.sizes[:, list(WEIGHTS).index("overlap")] / WEIGHTS["overlap"]


def test_isomers_that_overlap_are_doubted_by_their_whole_error_bars():
    assert overlap_of_pair([[1, 1], [1, 1]], gap=2) == pytest.approx([ERROR, ERROR])


@pytest.mark.parametrize(("spectra", "gap"), [([[1, 1], [1, 1]], 7), ([[1, 0], [0, 1]], 2)])
def test_a_pair_that_time_or_ions_tell_apart_is_not_doubted_for_overlap(spectra, gap):
    assert overlap_of_pair(spectra, gap).max() < 0.1 * ERROR
