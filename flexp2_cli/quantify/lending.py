"""The curves that a stored result lends to later runs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import nan

import numpy as np

from flexp2_cli.quantify.curves import rescaled
from flexp2_cli.records.quantification import UNCALIBRATED, Curve, Flag, Quantification, Target
from flexp2_cli.records.units import unit_ratio

Lent = Mapping[str, tuple[Curve, str]]  # by compound: the curve, and its unit


def lent_curves(targets: Sequence[Target], stored: Quantification | None) -> Lent:
    """A curve holds only for the same peak and ion over the same standard. Of several batches, the last lends it."""
    if stored is None:
        return {}
    then, now = _peak_pairs(stored.targets), _peak_pairs(targets)
    calibrated = [
        (_with_standards(curve, stored, t, served), target)
        for curve, target, t, served in stored.calibrations()
        if curve.verdict != UNCALIBRATED
    ]
    curves = {then[target.name]: (curve, target.unit) for curve, target in calibrated}
    return {name: curves[pair] for name, pair in now.items() if pair in curves}


def changed_quantifiers(targets: Sequence[Target], stored: Quantification | None, lent: Lent) -> Iterator[str]:
    """A warning for each compound that would have had a stored curve, but for its quantifier or its standard's."""
    if stored:
        plain = [[replace(one, quantifier=nan) for one in own] for own in (targets, stored.targets)]
        for name in lent_curves(plain[0], replace(stored, targets=tuple(plain[1]))):
            if name not in lent:
                yield (
                    f"The stored curve of {name} was made with another quantifier, and is not used. "
                    "Quantify the stored result again with this table of compounds."
                )


def in_units_of(targets: Sequence[Target], lent: Lent) -> dict[str, Curve]:
    curves = {}
    for target in (one for one in targets if one.name in lent):
        curve, unit = lent[target.name]
        if ratio := unit_ratio(unit, target.unit) if unit and target.unit else 1.0:
            curves[target.name] = rescaled(curve, ratio)
    return curves


def _with_standards(curve: Curve, stored: Quantification, t: int, served: np.ndarray) -> Curve:
    """So that a later night's report can draw them. A curve that was itself lent has them already."""
    table, runs = stored.concentrations, stored.injections
    levels, responses = table.nominal[:, t] / [run.scale for run in runs], table.responses[:, t]
    is_used = served & np.array([run.type == "standard" for run in runs]) & (table.flags[:, t] & Flag.EXCLUDED == 0)
    is_used &= (levels > 0) & np.isfinite(responses)
    if curve.lent_levels or not is_used.any():
        return curve
    return replace(
        curve, lent_levels=tuple(levels[is_used].tolist()), lent_responses=tuple(responses[is_used].tolist())
    )


def _peak_pairs(targets: Sequence[Target]) -> dict[str, tuple[str, str]]:
    peak_of = {one.name: f"{one.peak} {one.quantifier:g}" for one in targets}
    return {one.name: (peak_of[one.name], peak_of.get(one.internal_standard, "")) for one in targets}
