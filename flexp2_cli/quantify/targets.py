"""Which peak each of the user's compounds is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.quantify.runs import Peaks
from flexp2_cli.records.quantification import EVERY_COMPOUND, Injection, Target
from flexp2_cli.records.unexplained import main_ions

_WINDOW = 0.1  # minutes, by which a method's retention times age
_HAS_THE_ION = 0.05  # of the base peak
_SAME_TIME = 0.01  # minutes, to which retention times are usually written
_NEARER = 2.0  # times as far from the given time, which rules a peak out
_DWARFED = 10.0  # times the ion's signal, by which the peak that the user sees exceeds one that they do not
_SEEN_AS_ONE = 0.05  # minutes
_FOLLOWS = 0.9  # correlation of a peak's areas with the standards' levels


def find_peaks(targets: Sequence[Target], peaks: Peaks, source: str) -> tuple[Target, ...]:
    """Each with its `peak`. One message lists all that match no peak, or more than one."""
    found, problems, owners = [], [], dict[str, str]()
    for target in targets:
        try:
            peak = peaks.ids[_position(target, peaks)]
            if owners.setdefault(peak, target.name) != target.name:
                raise LookupError(f"and {owners[peak]} are both the peak {peak}. Give each its own in the column peak.")
            found.append(replace(target, peak=peak))
        except LookupError as problem:
            problems.append(f"{source}: {target.name} {problem.args[0]}")
    if problems:
        raise Flexp2Error("\n".join(problems))
    return tuple(found)


def with_fitted_peaks(targets: Sequence[Target], fitted: Sequence[Target]) -> list[Target]:
    """One that the fit was told of has its own peak, so no neighbour is looked up in its place."""
    known = {one.name.casefold(): one for one in fitted}

    def peak_of(target: Target) -> str:
        own = known.get(target.name.casefold())
        return own.peak if own and not abs(own.retention_time - target.retention_time) > _SAME_TIME / 2 else ""

    return [replace(one, peak=one.peak or peak_of(one)) for one in targets]


def targets_of_fit(fitted: Sequence[Target], injections: Sequence[Injection]) -> list[Target]:
    """Without a table: the fit's own, and by name their internal standards and any other that the sheet names."""
    named = [*(one.internal_standard for one in fitted), *(name for one in injections for name in one.levels)]
    known = {"", EVERY_COMPOUND, *(label.casefold() for one in fitted for label in (one.name, one.peak))}
    return [*fitted, *{name.casefold(): Target(name) for name in named[::-1] if name.casefold() not in known}.values()]


def targets_of_sheet(injections: Sequence[Injection], peaks: Peaks) -> list[Target]:
    """Without a table: the compounds that the sheet names, and with a common level, the peaks that follow it."""
    named = [Target(name) for name in dict.fromkeys(name for one in injections for name in one.levels)]
    standards = [k for k, one in enumerate(injections) if one.type == "standard" and one.levels.get(EVERY_COMPOUND)]
    targets = [target for target in named if target.name != EVERY_COMPOUND]
    if not standards:
        return targets
    unit = injections[standards[0]].unit(EVERY_COMPOUND)
    levels = np.array([injections[k].level(EVERY_COMPOUND, unit) / injections[k].scale for k in standards])
    areas, at_top = np.nan_to_num(peaks.areas[standards]), levels == levels.max()
    follows = peaks.is_compound & ~peaks.below_detection[standards][at_top].all(0)
    if not at_top.all():
        # It must rise at least half as steeply as the levels do, on logarithmic axes.
        rise = np.sqrt(levels.max() / levels.min())
        follows &= areas[at_top].mean(0) > rise * areas[levels == levels.min()].mean(0)
        follows &= (levels - levels.mean()) @ areas > _FOLLOWS * len(levels) * levels.std() * areas.std(0)
    taken = {target.name.casefold() for target in targets}
    return targets + [
        Target(peaks.ids[p], peaks.ids[p])
        for p in np.flatnonzero(follows)
        if taken.isdisjoint((peaks.ids[p].casefold(), peaks.names[p].casefold()))
    ]


def _position(target: Target, peaks: Peaks) -> int:
    target = replace(target, ion=target.quantifier) if np.isnan(target.ion) else target
    if target.peak:
        if target.peak not in peaks.ids:
            raise LookupError(f"is given as the peak {target.peak}, which the result lacks. Take an id from peaks.csv.")
        return peaks.ids.index(target.peak)
    if np.isnan(target.retention_time):
        return _by_name(target, peaks)
    distances = np.abs(peaks.retention_times - target.retention_time)
    window = _WINDOW if np.isnan(target.window) else target.window
    has_ion, signals = _ion_signals(target.ion, peaks)
    near = np.flatnonzero(peaks.is_compound & (distances <= window) & has_ion)
    if not len(near):
        ion = f" with m/z {target.ion:g}" * bool(np.isfinite(target.ion))
        nearest = np.argsort(np.where(peaks.is_compound, distances, np.inf))[:2]
        raise LookupError(
            f"matches no peak{ion} within {window:g} min of {target.retention_time:g}. "
            f"Correct its row, or give its peak. The nearest: {_described(nearest, peaks) or 'none'}."
        )
    nearest = near[distances[near].argmin()]
    limit = max(_NEARER * distances[nearest], distances[nearest] + _SAME_TIME)
    tied = near[distances[near] <= limit]
    # The time cannot tell these apart, but the ion may. And a far larger peak close by may be the one meant.
    tied = tied[signals[tied] * _DWARFED > signals[tied].max()] if signals[tied].any() else tied
    looming = near[(distances[near] <= _SEEN_AS_ONE) & (signals[near] > _DWARFED**2 * signals[tied].max())]
    if len(candidates := np.union1d(tied, looming)) > 1:
        raise _ambiguous(candidates, peaks)
    return int(tied[0])


def _by_name(target: Target, peaks: Peaks) -> int:
    labels = enumerate(zip(peaks.ids, peaks.names, strict=True))
    named = np.array([p for p, pair in labels if target.name.casefold() in map(str.casefold, pair)], int)
    if not len(named) and np.isfinite(target.ion):
        named = np.flatnonzero(peaks.is_compound & _ion_signals(target.ion, peaks)[0])
    if len(named) > 1:
        raise _ambiguous(named, peaks)
    if not len(named):
        raise LookupError("matches no peak's id or name. Give its retention_time and ion in a table of --compounds.")
    return int(named[0])


def _ion_signals(ion: float, peaks: Peaks) -> tuple[np.ndarray, np.ndarray]:
    """P each: whether a peak has the ion, and the ion's area where that is largest. Without an ion, all count."""
    largest = np.nan_to_num(peaks.areas).max(0, initial=0)
    if np.isnan(ion) or not len(peaks.mz):
        return np.ones(len(largest), bool), largest
    heights = peaks.heights_at(ion)
    return heights > _HAS_THE_ION * peaks.spectra.max(0), largest * heights / (peaks.spectra.sum(0) + 1e-30)


def _ambiguous(positions: np.ndarray, peaks: Peaks) -> LookupError:
    listed = _described(positions[:4], peaks)
    return LookupError(f"matches {len(positions)} peaks: {listed}. Give the id of one in the column peak.")


def _described(positions: np.ndarray, peaks: Peaks) -> str:
    return " and ".join(
        f"{peaks.ids[p]} ({peaks.retention_times[p]:.3f} min, m/z {main_ions(peaks.mz, peaks.spectra[:, p])})"
        for p in positions
    )
