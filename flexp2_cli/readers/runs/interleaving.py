"""One series of scans from a run that alternates between several: SIM and full scans, or two polarities."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexp2_cli.readers.runs.scans import Label
from flexp2_cli.readers.runs.summary import MAX_SIM_IONS

_MAX_CYCLE = 10  # scans, until the instrument returns to the same kind
_MIN_CYCLES = 8  # that a SIM group lasts
_SURE_CYCLES = 24  # a flickering background keeps a rhythm for 8 cycles now and then, but never for this long
_REGULAR = 0.8  # share of the cycles that must be alike; instruments drop and repeat a scan now and then
_MIN_ZIGZAG_SCANS = 40


def one_series(scans: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Which scans to keep, and the warnings. `scans` are rows of `summary.SUMMARY`, in order of time."""
    kept, notes = np.ones(len(scans), bool), []
    labels = scans["label"].astype(int)
    is_negative = _between_others(labels & Label.NEGATIVE != 0)
    if is_negative.any():
        kept &= ~is_negative
        notes.append(
            f"Its polarity alternates; the positive scans are used, not the {is_negative.sum()} negative ones. "
            "To use those, convert the run with a filter on the polarity."
        )
    rest = scans[kept]
    says_sim = labels[kept] & Label.SIM != 0
    is_sim = _between_others(says_sim if says_sim.any() else _declared_narrower(rest))
    if not is_sim.any() and not says_sim.any():
        is_sim = _recurring_lists(rest)
    if is_sim.any():
        kept[np.flatnonzero(kept)[is_sim]] = False
        notes.append(f"SIM and full scans alternate; the full scans are used, not the {is_sim.sum()} SIM scans.")
    return kept, notes


def still_alternates(totals: np.ndarray) -> bool:
    """Noise and peaks make a scan more like the next than like any later one. Unknown kinds of scan do not."""
    if len(totals) < _MIN_ZIGZAG_SCANS:
        return False
    next_door, *later = (np.abs(totals[lag:] - totals[:-lag]).mean() for lag in range(1, 5))
    return bool(min(later) < next_door / 2 and next_door > 0.3 * np.abs(totals).mean())


def stretches(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first position of each stretch of true values, and the one after its last."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _between_others(flags: np.ndarray) -> np.ndarray:
    """Without the long stretches, which are segments of a scan program."""
    found = flags & ~flags.all()
    for first, stop in zip(*stretches(found), strict=True):
        found[first:stop] = stop - first < _MAX_CYCLE
    return found


def _declared_narrower(scans: np.ndarray) -> np.ndarray:
    """Where a file gives the method's m/z range for each scan, and not just the scan's own extremes."""
    widths = scans["high_limit"] - scans["low_limit"]
    holds = (scans["low_limit"] > 0) & (scans["lowest"] > scans["low_limit"] - 1)
    holds &= scans["highest"] < scans["high_limit"] + 1
    if holds.all() and np.all(widths >= 0):
        is_widest = widths == widths.max()
        has_room = scans["highest"] - scans["lowest"] < widths - 1
        if is_widest.mean() >= 1 / _MAX_CYCLE and has_room[is_widest].any():
            return ~is_widest
    return np.zeros(len(scans), bool)


@dataclass(frozen=True)
class _Rhythm:
    places: np.ndarray  # the scans that hold one list of ions
    cycle: int


def _recurring_lists(scans: np.ndarray) -> np.ndarray:
    """Without labels, a SIM group shows as one short list of ions that returns in a steady rhythm.

    So do the full scans over a peak or a quiet baseline. But a SIM group is followed at once by the next, or
    by the end of the run, while ions join and leave a full scan one by one. And some scans must remain.
    """
    rhythms, found = list(_rhythms(scans)), np.zeros(len(scans), bool)
    firsts, lasts = (np.array([rhythm.places[end] for rhythm in rhythms], int) for end in (0, -1))

    def likelier_first(rhythm: _Rhythm) -> tuple[int, float]:
        first, last, reach = rhythm.places[0], rhythm.places[-1], 2 * rhythm.cycle
        before = lasts[(lasts < first) & (lasts >= first - reach)]
        after = firsts[(firsts > last) & (firsts <= last + reach)]
        open_ends = int(first > reach and not _has_other_ions(scans[before], scans[first]))
        open_ends += last < len(scans) - 1 - reach and not _has_other_ions(scans[after], scans[first])
        return open_ends, -len(rhythm.places) if open_ends else scans["size"][first]

    for rhythm in sorted(rhythms, key=likelier_first):
        places = _with_short_beats(rhythm, scans)
        span = slice(places[0], places[-1] + 1)
        remaining = np.count_nonzero(~found[span]) - np.count_nonzero(~found[places])
        if remaining > (places[-1] - places[0]) / rhythm.cycle / 2 and scans["size"].max() > scans["size"][places[0]]:
            found[places] = True
    return found


def _has_other_ions(others: np.ndarray, scan: np.void) -> bool:
    """Whether any of them is more than this scan with an ion or two added or taken away."""
    lower, higher = scan["lowest"] - others["lowest"], others["highest"] - scan["highest"]
    more = others["size"] - scan["size"]
    return bool(np.any((more == 0) | (more * lower < 0) | (more * higher < 0)))


def _rhythms(scans: np.ndarray) -> Iterator[_Rhythm]:
    signatures = scans["sum"] + np.pi * scans["highest"]
    is_short = (scans["size"] > 0) & (scans["size"] <= MAX_SIM_IONS)
    short = np.flatnonzero(is_short & np.isin(signatures, signatures[_recurs(signatures) & is_short]))
    short = short[np.argsort(signatures[short], kind="stable")]
    least = min(_MIN_CYCLES, max(3, len(scans) // 2))
    for places in np.split(short, np.flatnonzero(np.diff(signatures[short])) + 1):
        if len(places) < least:
            continue
        for piece in np.split(places, np.flatnonzero(np.diff(places) > 3 * _MAX_CYCLE) + 1):
            # A cycle may hold the same group several times in a row.
            cycles = np.diff(piece[np.diff(piece, prepend=-2) > 1])
            if len(cycles) + 1 >= (least if len(piece) >= _REGULAR * len(places) else _SURE_CYCLES):
                cycle = int(np.bincount(cycles).argmax())
                if cycle <= _MAX_CYCLE and np.mean(cycles == cycle) >= _REGULAR:
                    yield _Rhythm(piece, cycle)


def _recurs(signatures: np.ndarray) -> np.ndarray:
    """Which scans come twice more at even steps. Few do, and only they are worth sorting."""
    recurs = np.zeros(len(signatures), bool)
    for cycle in range(2, _MAX_CYCLE + 1):
        again = signatures[cycle:] == signatures[:-cycle]
        thrice = again[cycle:] & again[:-cycle]
        recurs[: len(thrice)] |= thrice
    return recurs


def _with_short_beats(rhythm: _Rhythm, scans: np.ndarray) -> np.ndarray:
    """Add the beats at which the group lacks an ion that read zero."""
    places, cycle, group = rhythm.places, rhythm.cycle, scans[rhythm.places[0]]
    steps = np.diff(places)
    skips = np.flatnonzero((steps > cycle) & (steps % cycle == 0))
    beats = np.array([beat for i in skips for beat in range(places[i] + cycle, places[i + 1], cycle)], int)
    at = scans[beats]
    lacks = (at["size"] < group["size"]) & (at["lowest"] >= group["lowest"]) & (at["highest"] <= group["highest"])
    return np.union1d(places, beats[lacks])
