"""The ladder in a measured run of n-alkanes or of fatty acid methyl esters."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare.binning import bin_run, common_channels
from flexp2_cli.records.library import Ladder
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings

_CH2 = 14
_LEAST_HEIGHT = 0.02  # of the typical rung
_CLEAR = 10.0  # times the noise of the marker ions
_ALIKE = 0.9  # share of a spectrum that must lie in the series of its kind
_RUNG = 0.1  # of its neighbours' height, below which a peak without a molecular ion is an impurity
_SPACING = 0.6, 1.5  # of the step before, which the next has in a temperature program and its final hold


@dataclass(frozen=True)
class Homologues:
    name: str
    markers: tuple[int, ...]  # ions that every member has
    molecular_offset: int  # its mass, less 14 for each carbon that counts
    fragments: tuple[int, ...]  # the remainders after dividing by 14 of nearly all its ions
    marker_share: float  # that the markers have at least, of the ions from m/z 50


ALKANES = Homologues("n-alkanes", (57, 71, 85), 2, (13, 0, 1, 2), 0.4)
FAMES = Homologues("fatty acid methyl esters", (74, 87), 46, (13, 0, 1, 3, 4, 5), 0.3)


@dataclass(frozen=True)
class _Peak:
    time: float  # seconds
    height: float
    carbons: int  # by its molecular ion; 0 where none shows


def find_ladder(run: Run, series: Homologues) -> Ladder:
    """Molecular ions number the peaks. One that shows none is numbered by its place, if the spacing bears that out."""
    peaks = _peaks(run, series)
    known = _rising(peaks)
    if len(known) < 2:
        raise Flexp2Error(
            f"{run.path} shows {len(peaks)} peaks like {series.name}, and fewer than two with a molecular ion that "
            "tells their carbons. Give a table of carbons and times instead; `flexp2 inspect --plot` shows the times."
        )
    rungs = _with_counted(known, peaks)
    counted = [f"C{carbons}" for carbons in sorted(rungs.keys() - {peak.carbons for peak in known})]
    note = (
        f"{run.path}: {', '.join(counted)} show no molecular ion, and are numbered by their spacing. Check ladder.csv."
    )
    carbons = np.array(sorted(rungs))
    return Ladder(carbons, np.array([rungs[n].time / 60 for n in carbons]), (note,) * bool(counted), is_measured=True)


def _peaks(run: Run, series: Homologues) -> list[_Peak]:
    from scipy.signal import find_peaks

    mz = common_channels([run], BinSettings())
    counts, mz = bin_run(run, mz, BinSettings()), mz.astype(int)
    markers = counts[:, np.isin(mz, series.markers)]
    if markers.shape[1] < 2 or len(markers) < 5:
        return []
    # The geometric mean is high only where all the markers are.
    trace = np.convolve(np.prod(markers.clip(0), axis=1) ** (1 / markers.shape[1]), [0.25, 0.5, 0.25], "same")
    apexes, shapes = find_peaks(trace, prominence=_CLEAR * np.median(np.abs(np.diff(trace))) + 1e-30, width=1)
    heights, peaks = shapes["prominences"], []
    # A notch in a saturated or noisy top makes no second peak.
    for place in np.flatnonzero((heights > _LEAST_HEIGHT * _typical(heights)) & (heights > trace[apexes] / 3)):
        first, last = int(np.ceil(shapes["left_ips"][place])), int(shapes["right_ips"][place])
        reach = 2 * (last - first + 1)
        around = counts[max(first - 3 * reach, 0) : last + 3 * reach + 1]
        background, noise = np.quantile(around, 0.4, axis=0), np.median(np.abs(np.diff(around, axis=0)), axis=0)
        spectrum = (counts[first : last + 1].mean(0) - background).clip(0)
        if _belongs(mz, spectrum, series):
            is_clear = (spectrum > 3 * noise) & (np.mean(counts[first : last + 1] > background, axis=0) > 0.5)
            carbons = _carbons(mz, spectrum * is_clear, series)
            peaks.append(_Peak(_apex_time(run.times, trace, int(apexes[place])), float(heights[place]), carbons))
    return peaks


def _typical(heights: np.ndarray) -> float:
    """Of the ladder's peaks, of which there are at least five."""
    return float(np.median(np.sort(heights)[-5:])) if len(heights) else 0.0


def _belongs(mz: np.ndarray, spectrum: np.ndarray, series: Homologues) -> bool:
    counted = spectrum * (mz >= 50)
    in_series, markers = counted[np.isin(mz % _CH2, series.fragments)].sum(), counted[np.isin(mz, series.markers)].sum()
    return bool(in_series > _ALIKE * counted.sum() and markers > series.marker_share * counted.sum())


def _carbons(mz: np.ndarray, spectrum: np.ndarray, series: Homologues) -> int:
    """Fragments have odd masses, with a small isotope above. The molecular ion is even, and ends the spectrum."""
    heights = np.bincount(mz, spectrum, mz.max() + _CH2 + 3)
    for mass in range(mz.max(), 99, -1):
        above = heights[mass + 3 :][np.isin(np.arange(mass + 3, len(heights)) % _CH2, series.fragments)]
        is_molecular = (mass - series.molecular_offset) % _CH2 == 0 and heights[mass] > 2 * heights[mass - 1]
        if is_molecular and heights[mass] > 3 * above.max(initial=0) and heights[mass - 50 : mass - 13].any():
            return (mass - series.molecular_offset) // _CH2
    return 0


def _apex_time(times: np.ndarray, trace: np.ndarray, apex: int) -> float:
    before, top, after = trace[apex - 1 : apex + 2]
    offset = (before - after) / (2 * (before - 2 * top + after) - 1e-300)
    return float(np.interp(apex + offset, np.arange(len(times)), times))


def _rising(peaks: list[_Peak]) -> list[_Peak]:
    """The longest chain whose carbons rise with time, and of equal ones the tallest. That drops branched isomers."""
    chains: list[list[_Peak]] = [[]]

    def worth(chain: list[_Peak]) -> tuple[int, float]:
        return len(chain), sum(peak.height for peak in chain)

    for peak in (peak for peak in peaks if peak.carbons):
        chains.append([*max((one for one in chains if not one or one[-1].carbons < peak.carbons), key=worth), peak])
    return max(chains, key=worth)


def _with_counted(known: list[_Peak], peaks: list[_Peak]) -> dict[int, _Peak]:
    """From each pair of rungs, go on for as long as the next peak lies where the next member would."""
    rungs = {peak.carbons: peak for peak in known}
    for direction in (1, -1):
        position = 1
        while position < len(ordered := sorted(rungs, reverse=direction < 0)):
            (before, last), position = ordered[position - 1 : position + 1], position + 1
            step, wanted = rungs[last].time - rungs[before].time, 2 * last - before
            fitting = [
                peak
                for peak in peaks
                if not peak.carbons
                and _SPACING[0] < (peak.time - rungs[last].time) / step < _SPACING[1]
                and peak.height > _RUNG * rungs[last].height
                and all((peak.time - rung.time) * (wanted - carbons) > 0 for carbons, rung in rungs.items())
            ]
            if len(fitting) == 1 and wanted > 4:
                rungs[wanted] = fitting[0]
    return rungs
