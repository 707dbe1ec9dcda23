"""Cut each compound's traces from one run's readings and its measurement."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flexp2_cli.records.measurement import Measurement
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.traces import Components, Trace

_USUAL_IONS, _MOST_IONS = 4, 16
_AROUND = 7.0  # widths on each side of the apex
_LEAST_AROUND = 8  # scans
_VISIBLE = 0.01  # of its height, down to which a tail is shown
_MOST_CELLS = 200_000  # scans x channels that are binned at once


class Wanted(NamedTuple):
    place: int  # among the components
    channels: tuple[int, ...]


class Readings(NamedTuple):
    """Scans x channels."""

    counts: np.ndarray
    saturated: np.ndarray | None
    unmeasured: np.ndarray | None

    @classmethod
    def of(cls, slices: Slices, k: int, scans: slice = slice(None)) -> "Readings":
        marks = (cells[k][scans] if cells else None for cells in (slices.saturated, slices.unmeasured))
        return cls(slices.counts[k][scans], *marks)


def shown_channels(result: Model | PeakTable, ids: Sequence[str]) -> list[tuple[int, ...]]:
    """For each compound: the ions that a target lists, then its selective ion, then its strongest."""
    mz, listed = result.mz, {one.peak: one.listed_ions for one in (result.targets.rows if result.targets else ())}
    selective = result.trust.selective_ions if isinstance(result, Model) else result.selective_ions
    reach, shown = np.diff(mz).min(initial=1) / 2, []
    for id_, spectrum, ion in zip(ids, result.spectra.T, selective, strict=True):
        distances = np.abs(mz - np.array([*listed.get(id_, ()), ion])[:, None])
        named = distances.argmin(1)[distances.min(1) <= reach].tolist()
        strongest = [c for c in np.argsort(-spectrum, kind="stable")[:_USUAL_IONS].tolist() if spectrum[c] > 0]
        count = int(np.clip(len(listed.get(id_, ())), _USUAL_IONS, _MOST_IONS))
        shown.append(tuple(dict.fromkeys([*named, *strongest]))[:count] or (0,))
    return shown


def cut_traces(
    read: Callable[[slice], Readings], found: Measurement, components: Components, wanted: Sequence[Wanted]
) -> Iterator[tuple[int, Trace]]:
    """Each with its position in `wanted`. `read` gives some of the measurement's scans; what it lacks has no trace."""
    is_measured, starts = np.isfinite(found.areas), found.first_cells
    windows = {
        w: _window(found, one.place, starts[one.place], components.widths[one.place])
        for w, one in enumerate(wanted)
        if is_measured[one.place]
    }
    for scans, members in _stretches(windows, _MOST_CELLS // len(components.mz)):
        readings, fit = read(scans), _Fit(found, components, scans)
        for w in members:
            first, apex, stop = (scan - scans.start for scan in windows[w])
            yield w, _trace(readings, fit, wanted[w], slice(first, stop), apex)


def _window(found: Measurement, r: int, first_cell: int, width: float) -> tuple[int, int, int]:
    """Its first scan, the one nearest to its apex, and one past its last."""
    times, time, (begin, end) = found.times, found.apexes[r], found.spans[r].tolist()
    first, after, stop = times.searchsorted([time - _AROUND * width, time, time + _AROUND * width]).tolist()
    apex = after - int(after == len(times) or (after > 0 and time - times[after - 1] < times[after] - time))
    profile = found.profiles[first_cell : first_cell + end - begin]
    if len(visible := np.flatnonzero(profile > _VISIBLE * profile.max(initial=0))):
        first, stop = min(first, begin + int(visible[0]) - 2), max(stop, begin + int(visible[-1]) + 3)
    return max(min(first, apex - _LEAST_AROUND), 0), apex, min(max(stop, apex + _LEAST_AROUND + 1), len(times))


def _stretches(windows: dict[int, tuple[int, int, int]], most_scans: int) -> list[tuple[slice, list[int]]]:
    """Groups of windows, each with the scans that hold them all."""
    groups: list[tuple[slice, list[int]]] = []
    for w, (first, _, stop) in sorted(windows.items(), key=lambda item: item[1]):
        if groups and stop - groups[-1][0].start <= most_scans:
            scans, members = groups.pop()
            groups.append((slice(scans.start, max(stop, scans.stop)), [*members, w]))
        else:
            groups.append((slice(first, stop), [w]))
    return groups


class _Fit:
    """The fit of some scans, with each channel at the moment when it was read."""

    def __init__(self, found: Measurement, components: Components, scans: slice) -> None:
        near = np.flatnonzero((found.spans[:, 1] > scans.start) & (found.spans[:, 0] < scans.stop))
        spectra, self.times = components.spectra[near], found.times[scans]
        self.columns = {r: column for column, r in enumerate(near.tolist())}
        self.background = found.background.at(np.arange(scans.start, scans.stop))
        wider = found.elution(near, slice(scans.start - 1, scans.stop + 1))
        if scans.start == 0:
            wider[0] = 2 * wider[1] - wider[2]
        if scans.stop == len(found.times):
            wider[-1] = 2 * wider[-2] - wider[-3]
        before, level, after = wider[:-2], wider[1:-1], wider[2:]
        # A profile stands at its spectrum's mean lag. A parabola through three scans takes it to a channel's own.
        lags = components.lags - (spectra @ components.lags / (spectra.sum(1) + 1e-30))[:, None]
        self.terms = np.stack([level, (after - before) / 2, (after + before) / 2 - level], axis=2)
        self.factors = np.stack([spectra, spectra * lags, spectra * lags**2], axis=1)

    def parts(self, r: int, scans: slice, channels: np.ndarray | slice) -> tuple[np.ndarray, ...]:
        """Scans x channels each: compound r, all the others, and the background."""
        terms, factors = self.terms[scans], self.factors[:, :, channels]
        whole = terms.reshape(len(terms), -1) @ factors.reshape(-1, factors.shape[2])
        own = terms[:, self.columns[r]] @ factors[self.columns[r]] if r in self.columns else 0 * whole
        return own, whole - own, self.background[scans, channels]


def _trace(readings: Readings, fit: _Fit, wanted: Wanted, scans: slice, apex: int) -> Trace:
    channels = np.array(wanted.channels)
    raw = readings.counts[scans, channels].T
    if readings.unmeasured is not None:
        raw = np.where(readings.unmeasured[scans, channels].T, np.nan, raw)
    _, neighbours, background = fit.parts(wanted.place, slice(apex, apex + 1), slice(None))
    return Trace(
        times=fit.times[scans],
        apex=apex - scans.start,
        channels=channels,
        raw=raw,
        saturated=np.zeros(raw.shape, bool) if readings.saturated is None else readings.saturated[scans, channels].T,
        layers=np.array(fit.parts(wanted.place, scans, channels)).transpose(2, 0, 1),
        spectrum=readings.counts[apex],
        others=neighbours[0] + background[0],
    )
