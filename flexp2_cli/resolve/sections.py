"""The measurement of a run from those of its sections, which overlap."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flexp2_cli.records.measurement import PER_COMPOUND, Background, Measurement, ScanResiduals


class Section(NamedTuple):
    measurement: Measurement
    is_own: np.ndarray  # per compound that it was measured with
    offset: int  # its first scan in the run
    scans: slice  # its own
    span: tuple[float, float]  # the same in seconds of the common axis


def joined(sections: Sequence[Section]) -> Measurement:
    """Profiles are kept in single precision, since a study holds those of all its runs."""
    parts = [(one.measurement, one) for one in sections]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name)[one.is_own] for part, one in parts]) for name in PER_COMPOUND
    }
    residuals = zip(*([column[one.scans] for column in part.residuals] for part, one in parts), strict=True)
    cells = [(part, np.repeat(one.is_own, np.diff(part.spans)[:, 0])) for part, one in parts]
    lines = [(part.background.within(one.scans), one.offset) for part, one in parts]
    return replace(
        next((part for part, _ in parts if np.isfinite(part.noise[0])), parts[0][0]),
        **columns,
        times=np.concatenate([part.times[one.scans] for part, one in parts]),
        residuals=ScanResiduals(*map(np.concatenate, residuals)),
        background=Background(
            np.concatenate([line.scans + offset for line, offset in lines]),
            np.vstack([line.levels for line, _ in lines]),
        ),
        spans=np.concatenate([part.spans[one.is_own] + one.offset for part, one in parts]),
        profiles=np.concatenate([part.profiles[own] for part, own in cells], dtype=np.float32),
        free_profiles=np.concatenate([part.free_profiles[own] for part, own in cells], dtype=np.float32),
        targets=tuple(own for part, one in parts for own in part.targets if one.span[0] <= own.time < one.span[1]),
        leftovers=tuple(
            left for part, one in parts for left in part.leftovers if one.span[0] <= left.time < one.span[1]
        ),
    )
