"""The stretches of a run that were not measured: scans are missing, or empty because the detector was off."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flexp2_cli.readers.runs.interleaving import stretches

_GAP = 2.5  # times the usual step from scan to scan; a single lost scan costs no area
_RATE_SCANS = 5  # on each side, which tell the usual step
_FLANK = 150  # scans on each side of an empty stretch, which tell its background; more than a peak lasts
_MIN_FLANK = 15
_ABRUPT = 30.0  # times the faintest stored reading; no noise makes that much vanish from one scan to the next
_SIGNAL_SCANS = 8
_SEVERAL_IONS = 2.5  # times the faintest reading; they do not all sink below the threshold in the same scan
_FLAT = 1.25
_SMOOTH = 0.4  # noise of about 5% from scan to scan
_LIT = 0.9  # share of a flank's scans that hold something, if there is a background
_WHOLE_RUN, _NEARLY_ALL = 1000, 0.99  # peaks alone do not fill this share of so many scans
_CHANCE = 1e-6  # that so many scans in a row are empty, where the others around them seldom are
_DIP = 5  # scans for which a background at the threshold stays below it, once it has sunk


def detector_off(totals: np.ndarray, faintest: float) -> np.ndarray:
    """Which scans are empty although they should not be. `totals` are each scan's summed magnitudes.

    Above a threshold, empty scans are normal wherever the signal fades. So a signal must have ended abruptly, or
    a steady background must be missing. One that lies at the threshold dips under it now and then.
    """
    off = np.zeros(len(totals), bool)
    lit = int(np.count_nonzero(totals))
    for first, stop in zip(*stretches(totals == 0), strict=True):
        is_never_empty = lit > _WHOLE_RUN and lit > _NEARLY_ALL * (len(totals) - int(stop - first))
        # Both flanks lead away from the stretch.
        flanks = [flank for flank in (totals[:first][::-1][:_FLANK], totals[stop:][:_FLANK]) if len(flank)]
        if stop - first <= _DIP and any(_stays_thin(flank, faintest) for flank in flanks):
            continue
        off[first:stop] = any(_ends_abruptly(flank, faintest) for flank in flanks) or _lacks_background(
            [flank for flank in flanks if len(flank) >= _MIN_FLANK], stop - first, faintest, is_never_empty
        )
    return off


def _stays_thin(flank: np.ndarray, faintest: float) -> bool:
    return len(flank) >= _SIGNAL_SCANS and flank[:_SIGNAL_SCANS].mean() < _SEVERAL_IONS * faintest


def _next_expected(flank: np.ndarray) -> float:
    """In the first empty scan, had the signal kept its level or gone on falling."""
    return float(flank[0] ** 2 / max(flank[0], flank[1]))


def _ends_abruptly(flank: np.ndarray, faintest: float) -> bool:
    """Spikes and flicker do not count, nor does a steep peak that would have fallen below the threshold by now."""
    signal = flank[:_SIGNAL_SCANS]
    if len(signal) < _SIGNAL_SCANS or not signal.all():
        return False
    if signal.min() > _SEVERAL_IONS * faintest and signal.max() < _FLAT * signal.min():
        return True
    # The logarithm of a level, a slope or a Gaussian peak has no third differences.
    return bool(_next_expected(signal) > _ABRUPT * faintest and np.abs(np.diff(np.log(signal), 3)).max() < _SMOOTH)


def _lacks_background(flanks: list[np.ndarray], length: int, faintest: float, is_never_empty: bool) -> bool:
    if not flanks or any(np.mean(flank > 0) < _LIT for flank in flanks):
        return False
    # The foot of a peak is far fainter at its end than elsewhere; a background is not.
    is_level = all(np.median(flank[:5]) > np.quantile(flank, 0.25) / 2 for flank in flanks)
    has_faded = all(_next_expected(flank) < _SEVERAL_IONS * faintest for flank in flanks)
    if has_faded or any(_stays_thin(flank, faintest) for flank in flanks):
        # A thin background wanders, so only its nearest scans tell how often it dips.
        return is_level and max(_empty_share(flank[:_MIN_FLANK]) for flank in flanks) ** (length / _DIP) < _CHANCE
    return (is_level or is_never_empty) and _empty_share(np.concatenate(flanks)) ** length < _CHANCE


def _empty_share(totals: np.ndarray) -> float:
    return (np.count_nonzero(totals == 0) + 1) / (len(totals) + 2)


def find_gaps(times: np.ndarray, off: np.ndarray) -> np.ndarray:
    """Gaps x 2: the seconds of the last scan before each and the first after it, infinite at an end of the run."""
    on = np.flatnonzero(~off)
    ends = np.concatenate([[-np.inf], times[on], [np.inf]])
    is_gap = np.diff(on, prepend=-1, append=len(times)) > 1
    is_gap[1:-1] |= _long_steps(np.diff(times[on]))
    return np.column_stack([ends[:-1][is_gap], ends[1:][is_gap]])


def _long_steps(steps: np.ndarray) -> np.ndarray:
    """A lasting change of scan rate makes none."""
    if np.count_nonzero(steps) < 3:
        return np.zeros(len(steps), bool)
    usual = np.median(steps[steps > 0])
    is_long = steps > _GAP * usual
    around = sliding_window_view(np.pad(steps, _RATE_SCANS, constant_values=usual), 2 * _RATE_SCANS + 1)[is_long]
    local = np.maximum(np.median(around[:, :_RATE_SCANS], axis=1), np.median(around[:, -_RATE_SCANS:], axis=1))
    is_long[is_long] = steps[is_long] > _GAP * local
    return is_long
