"""What may be wrong with a sample, in words, and which of that its type explains."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from flexp2_cli.records.survey import Drift, Landmarks
from flexp2_cli.wording import first_few

FEW_PEAKS, NO_COMPOUND = "few peaks line up", "no compound was detected"
DRIFT_AT_LIMIT = "drift out of range: it reaches"
ODD_RUN = "unlike the other runs: check the injection and the method"
OUTSIDE = "it lies outside the intervals"
_FEW_LANDMARKS = 0.4  # of the share that the study's typical run has
_LISTED = 4


def alignment_flag(drift: Drift, study: Sequence[Drift], landmarks: Landmarks) -> str:
    if not landmarks.max_drift or not len(landmarks.times):
        return ""
    if drift.matched < _FEW_LANDMARKS * np.median([other.matched for other in study]):
        cause = f"a weak or different sample, or a drift out of range (over {landmarks.max_drift:g} s, see --max-drift)"
        return f"{FEW_PEAKS} with the study: {cause}"
    if np.abs(drift.offsets).max() > landmarks.max_drift - landmarks.width:
        return f"{DRIFT_AT_LIMIT} the {landmarks.max_drift:g} s that were searched. Raise --max-drift"
    return ""


def unexplained_by_type(flag: str, sample_type: str) -> str:
    """A blank is meant to be empty, and a standard to be unlike the samples."""
    expected = {
        "blank": (ODD_RUN, FEW_PEAKS, NO_COMPOUND, "drift"),
        "standard": (ODD_RUN, FEW_PEAKS),
        "check": (ODD_RUN, FEW_PEAKS),
    }
    return joined(*(part for part in flag.split("; ") if not part.startswith(expected.get(sample_type, ()))))


def unrecorded_in(areas: np.ndarray, interval_ids: Sequence[str], is_expected: np.ndarray) -> list[str]:
    """The intervals in which a sample has an empty cell, but for the compounds of which that is expected."""
    return list(dict.fromkeys(compress(interval_ids, np.isnan(areas) & ~is_expected)))


def listing(label: str, items: Sequence[str]) -> str:
    return f"{label} {first_few(items, _LISTED)}" if items else ""


def joined(*flags: str) -> str:
    return "; ".join(filter(None, flags))
