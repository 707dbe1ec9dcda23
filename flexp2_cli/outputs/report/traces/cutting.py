"""Cut each compound's traces from one run's readings and its measurement."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flexp2_cli.records.measurement import Measurement
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.traces import Components, Traces

_USUAL_IONS, _MOST_IONS = 4, 16
_AROUND = 7.0  # widths on each side of the apex
_LEAST_AROUND = 8  # scans
_VISIBLE = 0.01  # of its height, down to which a tail is shown
_MOST_CELLS = 1_000_000  # scans x channels that are binned at once
_MOST_SCANS = 600  # at once; every compound among them is computed at every one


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
) -> Iterator[tuple[list[int], Traces]]:
    """Some at a time, with their positions in `wanted`. `read` gives scans of the measurement."""
    places = np.array([one.place for one in wanted], int)
    measured = np.flatnonzero(np.isfinite(found.areas[places]))
    if not len(measured):
        return
    windows = _windows(found, components.widths, places[measured])
    for members in _stretches(windows, min(_MOST_SCANS, _MOST_CELLS // len(components.instrument.mz))):
        scans, chosen = slice(windows[members, 0].min(), windows[members, 2].max()), measured[members].tolist()
        fit = _Fit(found, components, scans, places[chosen])
        yield chosen, _traces(read(scans), fit, [wanted[w].channels for w in chosen], windows[members] - scans.start)


def _windows(found: Measurement, widths: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each of these components: its first scan, the one nearest to its apex, and one past its last."""
    times, apex_times, reach = found.times, found.apexes[places], _AROUND * widths[places]
    apexes = np.searchsorted((times[1:] + times[:-1]) / 2, apex_times)
    starts, ends = _visible_spans(found)[places].T
    firsts = np.min([times.searchsorted(apex_times - reach), apexes - _LEAST_AROUND, starts - 2], axis=0)
    stops = np.max([times.searchsorted(apex_times + reach), apexes + _LEAST_AROUND + 1, ends + 2], axis=0)
    return np.column_stack([np.maximum(firsts, 0), apexes, np.minimum(stops, len(times))])


def _visible_spans(found: Measurement) -> np.ndarray:
    """R x 2: the scans in which each profile can be seen. One that is zero ends before it begins."""
    sizes = np.diff(found.spans)[:, 0]
    owners, tops = np.repeat(np.arange(len(sizes)), sizes), np.zeros(len(sizes), found.profiles.dtype)
    np.maximum.at(tops, owners, found.profiles)
    cells = np.flatnonzero(found.profiles > _VISIBLE * tops[owners])
    scans = cells + (found.spans[:, 0] - found.first_cells)[owners[cells]]
    spans = np.tile([len(found.times), 0], (len(sizes), 1))
    np.minimum.at(spans[:, 0], owners[cells], scans)
    np.maximum.at(spans[:, 1], owners[cells], scans + 1)
    return spans


def _stretches(windows: np.ndarray, most_scans: int) -> list[list[int]]:
    """Groups of windows that lie close enough to be read together."""
    groups: list[list[int]] = []
    for w in np.argsort(windows[:, 0], kind="stable").tolist():
        if groups and windows[w, 2] - windows[groups[-1][0], 0] <= most_scans:
            groups[-1].append(w)
        else:
            groups.append([w])
    return groups


class _Fit:
    """The fit of m scans: the sum of `terms` (m x r x 3) times `factors` (r x 3 x n), and the background."""

    def __init__(self, found: Measurement, components: Components, scans: slice, places: np.ndarray) -> None:
        near = np.union1d(places, np.flatnonzero((found.spans[:, 1] > scans.start) & (found.spans[:, 0] < scans.stop)))
        self.columns, self.times = np.searchsorted(near, places), found.times[scans]
        self._background, self._first = found.background, scans.start
        wider = found.elution(near, slice(scans.start - 1, scans.stop + 1))
        if scans.start == 0:
            wider[0] = 2 * wider[1] - wider[2]
        if scans.stop == len(found.times):
            wider[-1] = 2 * wider[-2] - wider[-3]
        before, level, after, spectra = wider[:-2], wider[1:-1], wider[2:], components.spectra[near]
        # A profile stands at its spectrum's mean lag. A parabola through three scans takes it to a channel's own.
        lags = components.instrument.lags
        lags = lags - (spectra @ lags / (spectra.sum(1) + 1e-30))[:, None]
        self.terms = np.stack([level, (after - before) / 2, (after + before) / 2 - level], axis=2, dtype=float)
        self.factors = np.stack([spectra, spectra * lags, spectra * lags**2], axis=1)

    def compounds(self, scans: np.ndarray, channels: np.ndarray | slice) -> np.ndarray:
        """Scans x channels, like the next."""
        factors = self.factors[:, :, channels]
        return self.terms[scans].reshape(len(scans), -1) @ factors.reshape(-1, factors.shape[2])

    def background(self, scans: np.ndarray, channels: np.ndarray | slice) -> np.ndarray:
        return self._background._replace(levels=self._background.levels[:, channels]).at(scans + self._first)


def _traces(readings: Readings, fit: _Fit, shown: list[tuple[int, ...]], windows: np.ndarray) -> Traces:
    (firsts, apexes, stops), ion_counts = windows.T, np.array([len(own) for own in shown])
    scans = np.minimum(firsts[:, None] + np.arange((stops - firsts).max()), stops[:, None] - 1)
    channels = np.array([own + own[-1:] * (ion_counts.max() - len(own)) for own in shown])
    cells, columns = (scans[:, None], channels[:, :, None]), fit.columns[:, None]
    used, every_scan = np.unique(channels), np.arange(len(fit.times))
    among_used = scans[:, None], np.searchsorted(used, channels)[:, :, None]
    own = fit.factors[columns, :, channels] @ fit.terms[scans, columns].mT
    neighbours, background = fit.compounds(every_scan, used)[among_used] - own, fit.background(every_scan, used)
    own_at_apex = (fit.terms[apexes[:, None], columns] @ fit.factors[fit.columns])[:, 0]
    raw = readings.counts[cells]
    return Traces(
        scan_counts=stops - firsts,
        ion_counts=ion_counts,
        times=fit.times[scans],
        apexes=apexes - firsts,
        channels=channels,
        raw=raw if readings.unmeasured is None else np.where(readings.unmeasured[cells], np.nan, raw),
        saturated=np.zeros(raw.shape, bool) if readings.saturated is None else readings.saturated[cells],
        layers=np.stack([own, neighbours, background[among_used]], axis=2),
        spectra=readings.counts[apexes],
        others=fit.compounds(apexes, slice(None)) - own_at_apex + fit.background(apexes, slice(None)),
    )
