"""Looking runs over before anything is fitted: gaps, saturation, and a run unlike the others."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.prepare.binning import bin_numbers, point_bins
from flexp2_cli.prepare.coverage import measured_limits, measured_spans
from flexp2_cli.prepare.mass_correction import scale_used
from flexp2_cli.prepare.run_faults import gap_places, some
from flexp2_cli.records.inspection import Inspection
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings

_UNLIKE_SPAN = 0.05  # share of the usual length
_UNLIKE_RATE = 1.1
_UNLIKE_SIGNAL = 5


def inspect_run(run: Run, ions: Sequence[float], settings: BinSettings) -> Inspection:
    scan = np.repeat(np.arange(len(run.times)), np.diff(run.offsets))
    chromatograms = [np.bincount(scan, run.intensities, len(run.times))]
    if ions:
        bins = point_bins(run, settings)
        for wanted in bin_numbers(ions, settings):
            chromatograms.append(np.bincount(scan, run.intensities * (bins == wanted), len(run.times)))
    # A table also lists the channels that hold only zeros.
    is_listed = run.format.startswith("csv") or not len(run.masses)
    mz_range = run.mz_span if is_listed else (float(run.masses.min()), float(run.masses.max()))
    empty = np.zeros(0)
    header = replace(run, times=empty, offsets=np.zeros(1, int), masses=empty, intensities=empty, saturated=None)
    header = replace(header, mass_scale=scale_used(run, settings))
    return Inspection(header, run.times, np.array(chromatograms), mz_range, (*run.warnings, *_faults(run, scan)))


def compare_runs(inspections: Sequence[Inspection], meant_to_differ: Collection[str] = ()) -> list[Inspection]:
    """Add a warning to each run that is unlike most of the others. Blanks and standards may differ in signal."""
    headers = [inspection.header for inspection in inspections]
    spans = np.array([header.measured_span for header in headers]) / 60
    steps = np.array([inspection.scan_interval for inspection in inspections])
    totals = np.array([np.nan if one.header.sample in meant_to_differ else one.total_counts for one in inspections])
    notes = [*_unlike_spans(spans), *_unlike_steps(steps), *_unlike_totals(totals), *_unlike_masses(headers)]
    return [
        replace(inspection, warnings=(*inspection.warnings, *(note for run, note in notes if run == k)))
        for k, inspection in enumerate(inspections)
    ]


def _faults(run: Run, scan: np.ndarray) -> Iterator[str]:
    if len(gaps := run.gaps[np.isfinite(run.gaps).all(1)]):
        yield f"It has a gap in its scans at {gap_places(gaps)} min: they are missing, or the detector was off."
    if run.saturated is not None:
        scans = np.unique(scan[run.saturated])
        starts = run.times[scans[np.diff(scans, prepend=-9) > 2]]
        places = some([f"{start / 60:.3f}" for start in starts])
        yield f"The detector was saturated in {len(scans)} scans, at {places} min."
    if not run.intensities.any():
        yield "It holds no signal at all."


def _usual(values: np.ndarray) -> float:
    """The median, as a value that some run has."""
    ordered = np.sort(values[~np.isnan(values)])
    return float(ordered[len(ordered) // 2]) if len(ordered) else np.nan


def _unlike_spans(spans: np.ndarray) -> Iterator[tuple[int, str]]:
    first, last = -_usual(-spans[:, 0]), _usual(spans[:, 1])
    for k in np.flatnonzero(np.abs(spans - [first, last]).max(1) > _UNLIKE_SPAN * (last - first)).tolist():
        yield k, f"It covers {spans[k, 0]:.2f}:{spans[k, 1]:.2f} min, unlike the others ({first:.2f}:{last:.2f})."


def _unlike_steps(steps: np.ndarray) -> Iterator[tuple[int, str]]:
    usual = -_usual(-steps)
    for k in np.flatnonzero((steps > usual * _UNLIKE_RATE) | (steps < usual / _UNLIKE_RATE)).tolist():
        hint = " Check its unit of time." if 40 < max(steps[k] / usual, usual / steps[k]) < 90 else ""
        yield k, f"It has a scan every {steps[k]:.3g} s, unlike the others ({usual:.3g} s).{hint}"


def _unlike_totals(totals: np.ndarray) -> Iterator[tuple[int, str]]:
    usual = _usual(totals)
    if usual > 0:
        for k in np.flatnonzero((totals > usual * _UNLIKE_SIGNAL) | (totals < usual / _UNLIKE_SIGNAL)).tolist():
            yield k, f"Its total signal is unlike the others: {totals[k] / usual:.3g} times the usual."


def _unlike_masses(runs: Sequence[Run]) -> Iterator[tuple[int, str]]:
    """Names the fewer side: one run that measured less than the rest, or one that measured more."""
    spans = np.array([run.mz_span for run in runs])
    edges = measured_spans(runs, measured_limits(runs), [run.mass_scale for run in runs])
    usual = np.array([-_usual(-edges[:, 0]), _usual(edges[:, 1])])
    for k in np.flatnonzero(np.abs(edges - usual).max(1) >= 1).tolist():
        yield (
            k,
            f"Its m/z range is {spans[k, 0]:.0f}-{spans[k, 1]:.0f}, unlike the others ({usual[0]:.0f}-{usual[1]:.0f}).",
        )
