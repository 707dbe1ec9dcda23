"""The curves that a stored result lends to later runs."""

from collections.abc import Mapping, Sequence

from flexp2_cli.quantify.curves import rescaled
from flexp2_cli.records.quantification import UNCALIBRATED, Curve, Quantification, Target
from flexp2_cli.records.units import unit_ratio

Lent = Mapping[str, tuple[Curve, str]]  # by compound: the curve, and its unit


def lent_curves(targets: Sequence[Target], stored: Quantification | None) -> Lent:
    """A curve holds only for the same peak over the same internal standard. Of several batches, the last lends it."""
    if stored is None:
        return {}
    then, now = _peak_pairs(stored.targets), _peak_pairs(targets)
    calibrated = [(curve, target) for curve, target, _, _ in stored.calibrations() if curve.verdict != UNCALIBRATED]
    curves = {then[target.name]: (curve, target.unit) for curve, target in calibrated}
    return {name: curves[pair] for name, pair in now.items() if pair in curves}


def in_units_of(targets: Sequence[Target], lent: Lent) -> dict[str, Curve]:
    curves = {}
    for target in (one for one in targets if one.name in lent):
        curve, unit = lent[target.name]
        if ratio := unit_ratio(unit, target.unit) if unit and target.unit else 1.0:
            curves[target.name] = rescaled(curve, ratio)
    return curves


def _peak_pairs(targets: Sequence[Target]) -> dict[str, tuple[str, str]]:
    peak_of = {one.name: one.peak for one in targets}
    return {one.name: (one.peak, peak_of.get(one.internal_standard, "")) for one in targets}
