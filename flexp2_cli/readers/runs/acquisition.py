"""What the instrument measured and when, told from the summary of its scans (`summary.SUMMARY`).

Files rarely say: Agilent exports call SIM a mass scan, and give each scan's highest ion as its range.
"""

import numpy as np

from flexp2_cli.readers.runs.summary import ion_key, same_ions

_MIN_GROUP_SCANS = 8  # a SIM group or a segment of a scan program lasts at least this long
_STRETCHES = 32
_TOP_MASSES = 15
_STRAY = 0.005  # share of the scans
_ROUND_LIMIT = 50


def sim_program(scans: np.ndarray, ion_lists: dict[tuple[float, ...], np.ndarray]) -> np.ndarray | None:
    """The rows of `Run.program` for a SIM run; None for full scans.

    A SIM group lists the same ions scan after scan, at most losing one that read zero. Above a
    threshold, ions instead join the list one after another as a peak rises.
    """
    firsts = np.flatnonzero(np.append(True, ~same_ions(scans[1:], scans[:-1])))
    lengths = np.diff(firsts, append=len(scans))
    lasting = (lengths >= min(_MIN_GROUP_SCANS, len(scans))) & (scans["size"][firsts] > 0)
    if lengths[lasting].sum() < len(scans) / 2:
        return None
    groups = firsts[lasting]
    groups = groups[np.append(True, ~same_ions(scans[groups[1:]], scans[groups[:-1]]))]
    group = scans[groups[np.maximum(np.searchsorted(groups, np.arange(len(scans)), "right") - 1, 0)]]
    strays = (
        (scans["size"] > group["size"]) | (scans["lowest"] < group["lowest"]) | (scans["highest"] > group["highest"])
    )
    lists = [ion_lists[key] for key in map(ion_key, scans[groups]) if key in ion_lists]
    if strays.any() or len(lists) < len(groups) or np.mean(scans["size"] == 0) > 0.1:
        return None
    periods = _periods(scans["time"], groups)
    return np.array([(*period, ion, ion) for period, ions in zip(periods, lists, strict=True) for ion in ions])


def declared_program(scans: np.ndarray) -> np.ndarray | None:
    """One row of `Run.program` per declared range; None where what the file declares is not the instrument's."""
    low, high = scans["low_limit"], scans["high_limit"]
    if not np.all((low > 0) & (high >= low) & (high < np.inf)):
        return None
    if np.any((scans["lowest"] < low - 1) | (scans["highest"] > high + 1)):
        return None
    firsts = np.flatnonzero(np.append(True, (np.abs(np.diff(low)) > 0.5) | (np.abs(np.diff(high)) > 0.5)))
    if len(firsts) > 1 and np.diff(firsts, append=len(scans)).min() < _MIN_GROUP_SCANS:
        return None
    # Converters often fill in the extremes that occurred. A method's limits are round numbers.
    occurred = np.allclose([low.min(), high.max()], [scans["lowest"].min(), scans["highest"].max()], 0, 1e-3)
    if occurred and (len(firsts) > 1 or low.min() % 1 or high.max() % 1):
        return None
    return np.column_stack([_periods(scans["time"], firsts), low[firsts], high[firsts]])


def ends_with_a_stray_ion(program: np.ndarray, census: np.ndarray, scan_count: int) -> bool:
    """Whether a range just reaches the highest of a few rare ions, as in an export of only what occurred."""
    low, high = (program[0, 2:] + 0.35).clip(max=len(census) - 1).astype(int)
    if len(program) > 1 or high - low < _TOP_MASSES or not census[high] or high % _ROUND_LIMIT == 0:
        return False
    return bool(np.median(census[high - _TOP_MASSES : high]) < _STRAY * scan_count)


def _periods(times: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    borders = np.concatenate([[-np.inf], times[firsts[1:]], [np.inf]])
    return np.column_stack([borders[:-1], borders[1:]])


def mz_reach(scans: np.ndarray) -> np.ndarray:
    firsts = np.linspace(0, len(scans), min(_STRETCHES, len(scans)), endpoint=False).astype(int)
    return np.column_stack(
        [np.minimum.reduceat(scans["lowest"], firsts), np.maximum.reduceat(scans["highest"], firsts)]
    )
