"""Peaks that may be isomers: their shape varies, or they move against the rest of their runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexp2_cli.records.blend import Profiles, Suspect
from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.measurement import Measurement
from flexp2_cli.records.survey import Drift
from flexp2_cli.resolve.retention import Expectation, expected_moves
from flexp2_cli.resolve.summary import stacked

_FEWEST_RUNS, _MOST_RUNS = 4, 24  # fewer show no variation, and more only cost time
_CLEAR = 25.0  # standard errors, for a run to show a shape
_WHOLE = 0.02  # of an area: the most that may lie outside the scans
_LOOSE = 0.012  # of the height: departures from one shape that two peaks may explain
_RESTLESS = 0.2  # widths, as the standard deviation of an apex against its run
_IN_STEP, _AS_FAR = 50.0, 0.4  # F, for the regression of one shift on another; and its slope
_FOOT = 0.002  # of the height: scans below it say nothing of a second peak
_NEAREST = 40  # compounds, whose lower quartile of widths is that of a single one there


@dataclass(frozen=True)
class Screen:
    instrument: Instrument
    compounds: CompoundList
    measurements: Sequence[Measurement]
    drifts: Sequence[Drift] | None  # None where the runs have no common axis

    def suspects(self, is_open: np.ndarray) -> list[Suspect]:
        found = []
        for family in np.unique(self._families[is_open]):
            places = np.flatnonzero(self._families == family)
            runs = self._clear_runs(places)
            if len(runs) >= _FEWEST_RUNS and is_open[places].all() and self._is_suspect(places, runs):
                found.append(self.suspect(places))
        return found

    def suspect(self, places: np.ndarray) -> Suspect:
        """These compounds as one profile, in runs that span the range of its apex. Some run must show it clearly."""
        runs, members, middle = self._clear_runs(places), self.compounds.only(places), places[len(places) // 2]
        apexes = (self._shares(places, runs) * (members.times + self._moves[runs][:, places, 0])).sum(1)
        runs = runs[np.argsort(apexes, kind="stable")]
        runs = runs[np.linspace(0, len(runs) - 1, min(len(runs), _MOST_RUNS)).round().astype(int)]
        heights = stacked([self.measurements[k] for k in runs], "heights")[:, places] / members.spectra.sum(1)
        tops, width = heights.max(1, keepdims=True), self._usual_width(members.times.mean())
        parts = [self._summed(k, places, top) for k, top in zip(runs, tops[:, 0], strict=True)]
        size = max(len(part) for part in parts)
        padded = [np.vstack([part, np.tile([part[-1, 0], 0, np.inf], (size - len(part), 1))]) for part in parts]
        times, values, errors = np.transpose(padded, (2, 0, 1))
        profiles = Profiles(
            times,
            values,
            errors,
            loads=self._areas[runs][:, places].sum(1),
            expected=self._expectation.moves[runs, middle],
            variances=self._expectation.variances[runs, middle],
            usual_spreads=self._expectation.usual_spreads[middle] * (width / self.compounds.widths[middle], 1, 1),
            usual_width=width,
        )
        return Suspect(places, members, profiles, np.dstack([heights / tops, self._moves[runs][:, places]]))

    def is_clear(self, places: np.ndarray) -> bool:
        return bool(len(self._clear_runs(places)))

    def _is_suspect(self, places: np.ndarray, runs: np.ndarray) -> bool:
        expected, own = self._expectation, np.ix_(runs, places)
        squares = (self._moves[own] - expected.moves[own]) ** 2 - self._move_errors[own] ** 2 - expected.variances[own]
        wandering = (np.maximum(squares[:, :, 0], 0) * self._shares(places, runs)).sum(1).mean()
        is_restless = wandering > (_RESTLESS * self._usual_width(self.compounds.times[places].mean())) ** 2
        is_loose = self.compounds.shape_errors[places].max() > _LOOSE
        return bool(is_restless or is_loose) and not (len(places) == 1 and self._has_company(places[0], runs))

    def _has_company(self, place: int, runs: np.ndarray) -> bool:
        """A neighbour's apex moves in step with its own, so that the cause lies in the runs."""
        near = np.argsort(np.abs(self.compounds.times - self.compounds.times[place]), kind="stable")[:_NEAREST]
        near = near[(near != place) & self._is_clear[np.ix_(runs, near)].all(0)]
        shifts = (self._moves[runs, :, 0] - self._expectation.moves[runs, :, 0])[:, [place, *near]]
        products = np.atleast_2d(np.cov(shifts.T))
        own, common, theirs = products[0, 0], products[0, 1:], np.diag(products)[1:]
        is_in_step = (len(runs) - 2) * common**2 > _IN_STEP * (own * theirs - common**2)
        return bool((is_in_step & (common > _AS_FAR * own)).any())

    def _clear_runs(self, places: np.ndarray) -> np.ndarray:
        return np.flatnonzero(self._is_clear[:, places].any(1) & self._is_whole[:, places].all(1))

    def _shares(self, places: np.ndarray, runs: np.ndarray) -> np.ndarray:
        areas = self._areas[runs][:, places]
        return areas / areas.sum(1, keepdims=True)

    def _usual_width(self, time: float) -> float:
        distances = np.where(self._is_clear.any(0), np.abs(self.compounds.times - time), np.inf)
        widths = self.compounds.widths[
            np.argsort(distances, kind="stable")[: min(_NEAREST, np.isfinite(distances).sum())]
        ]
        return float(np.quantile(np.append(widths, self.instrument.width), 0.25))

    def _summed(self, k: int, places: np.ndarray, top: float) -> np.ndarray:
        """Rows of time, value and error: the joint free profile of these compounds in one run, over its `top`."""
        own = self.measurements[k]
        first, stop = int(own.spans[places, 0].min()), int(own.spans[places, 1].max())
        times, fitted = own.times[first:stop], own.elution(places, slice(first, stop))
        whole = fitted.sum(1)
        rows = np.column_stack([self.drifts[k].align(times) if self.drifts else times, whole, np.inf + whole])
        for part, (start, end), cell in zip(fitted.T, own.spans[places] - first, own.first_cells[places], strict=True):
            values, errors = own.free_profiles[cell : cell + end - start].T
            surer = np.flatnonzero(errors < rows[start:end, 2])
            rows[start + surer, 1:] = np.column_stack([values + (whole - part)[start:end], errors])[surer]
        above = np.flatnonzero(whole >= _FOOT * whole.max())
        margin = 2 + len(above) // 10
        return rows[max(above[0] - margin, 0) : above[-1] + 1 + margin] / (1, top, top)

    @cached_property
    def _families(self) -> np.ndarray:
        """R: equal for compounds that are linked by likeness."""
        families = np.arange(len(self.compounds))
        for one, other in np.argwhere(np.triu(self.compounds.look_alikes())):
            families[families == families[other]] = families[one]
        return families

    @cached_property
    def _expectation(self) -> Expectation:
        is_kin = self._families[:, None] == self._families
        return expected_moves(self.compounds, self.instrument, self._moves, self._move_errors, is_kin)

    @cached_property
    def _moves(self) -> np.ndarray:
        return stacked(self.measurements, "moves")

    @cached_property
    def _move_errors(self) -> np.ndarray:
        return stacked(self.measurements, "move_errors")

    @cached_property
    def _areas(self) -> np.ndarray:
        return np.nan_to_num(stacked(self.measurements, "areas"))

    @cached_property
    def _is_clear(self) -> np.ndarray:
        return (self._areas > 0) & (stacked(self.measurements, "clearness") > _CLEAR)

    @cached_property
    def _is_whole(self) -> np.ndarray:
        cut, noise = (stacked(self.measurements, name) for name in ("cut_errors", "noise_errors"))
        return cut <= _WHOLE * self._areas + noise


def with_outcomes(compounds: CompoundList, outcomes: Iterable[tuple[Suspect, CompoundList]]) -> CompoundList:
    is_kept, found = np.ones(len(compounds), bool), compounds.only(np.zeros(0, int))
    for suspect, members in outcomes:
        is_kept[suspect.places], found = False, found.joined(members)
    return compounds.only(is_kept).joined(found).in_order()
