"""What components give on the detector, and by how much a real compound may stray from that."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexp2_cli.compiled import inlined, kernel
from flexp2_cli.parafac2.data import pad
from flexp2_cli.refine.readings import Readings
from flexp2_cli.refine.threshold import residuals_of

# No spectrum is constant: detectors are not quite linear, and ions leave the source at different rates.
# An ion strays by this share of its own height at the apex.
LEEWAY = 0.02
# Far from the apex that would be more than is there. These are the limits, against the signal at that scan.
_FRONT_LEEWAY = 5.0  # times the share at the apex
_TAIL_LEEWAY = 0.7
_BACKGROUND_LEEWAY = 0.03
_NEXT_MASS = 1.1
_SLOPE_TAPS = np.array([3 / 4, -3 / 20, 1 / 60])  # central differences over seven scans
_BEND_TAPS = np.array([3 / 4, -3 / 40, 1 / 180])  # half the second derivative
_NARROW = 1.4  # scans, as a standard deviation; differences misjudge a narrower peak between its scans
_FAINT = 1e-3  # of the height


@dataclass(frozen=True)
class Signal:
    readings: Readings
    spectra: np.ndarray  # n x R
    elution: np.ndarray  # N x R
    is_peak: np.ndarray  # R, bool
    leeways: np.ndarray | None = None  # R, where they were measured; LEEWAY otherwise

    @property
    def apex_leeways(self) -> np.ndarray:
        return np.full(len(self.is_peak), LEEWAY) if self.leeways is None else self.leeways

    @cached_property
    def _terms(self) -> np.ndarray:
        """N x 4 x R: each profile, its slope, half its bend, and its leeway."""
        terms = np.zeros((len(self.elution), 4, len(self.is_peak)), np.float32)
        _fill_terms(terms, np.ascontiguousarray(self.elution), self.is_peak, self.apex_leeways, self.readings.offsets)
        return terms

    @cached_property
    def fitted(self) -> np.ndarray:
        """N x n, each channel at the moment when it was read."""
        lags, spectra = self.readings.lags[:, None], self.spectra.astype(np.float32)
        if not lags.any():
            return self._terms[:, 0] @ spectra.T
        expansions = self._terms[:, :3].reshape(len(self.elution), -1)  # N x 3R, for a Taylor series in the lag
        return expansions @ np.hstack([spectra, lags * spectra, lags**2 * spectra]).T

    @cached_property
    def residuals(self) -> np.ndarray:
        """N x n"""
        return residuals_of(self.readings, self.fitted)

    @property
    def leeway_profiles(self) -> np.ndarray:
        """N x R: the standard deviation of each ion's real profile about the fitted one."""
        return self._terms[:, 3]

    def leeway(self) -> np.ndarray:
        """N x n: the same for the readings."""
        return self.leeway_profiles @ self.spread_spectra.T.astype(np.float32)

    @cached_property
    def spread_spectra(self) -> np.ndarray:
        """n x R: each ion with those a mass unit away, to which it strays by a proton or a bin's edge."""
        mz, own = self.readings.mz, np.abs(self.spectra)
        totals = np.vstack([np.zeros(own.shape[1]), own]).cumsum(0)
        near = totals[np.searchsorted(mz, mz + _NEXT_MASS)] - totals[np.searchsorted(mz, mz - _NEXT_MASS)]
        return own + (near - own) * self.is_peak * np.minimum(LEEWAY / self.apex_leeways, 1)

    @cached_property
    def padded(self) -> np.ndarray:
        """R x K x m: the profiles' positive part, with short slices ending in zeros."""
        return np.ascontiguousarray(pad(np.maximum(self.elution, 0), self.readings.offsets).transpose(2, 0, 1))

    def deviations(self, peaks: np.ndarray) -> list[np.ndarray]:
        """N x peaks each, and about as tall as they are: how an ion differs when it leads, flattens or tails."""
        own, slopes, leeways = (self._terms[:, term, peaks] for term in (0, 1, 3))
        tallest = own.max(0)
        tails = leeways / self.apex_leeways[peaks].astype(np.float32) - own
        return [slopes * tallest / (np.abs(slopes).max(0) + 1e-30), own * (own / tallest - 0.5), tails]

    def plus(self, spectrum: np.ndarray, profile: np.ndarray, is_peak: bool) -> "Signal":
        spectra, elution = np.column_stack([self.spectra, spectrum]), np.column_stack([self.elution, profile])
        larger = Signal(
            self.readings, spectra, elution, np.append(self.is_peak, is_peak), np.append(self.apex_leeways, LEEWAY)
        )
        if "residuals" in self.__dict__:
            scans, larger.__dict__["residuals"] = np.flatnonzero(profile), self.residuals.copy()
            larger.residuals[scans] -= np.outer(profile[scans], spectrum)
        return larger

    def with_spectra(self, spectra: np.ndarray) -> "Signal":
        other = replace(self, spectra=spectra)
        other.__dict__["_terms"] = self._terms
        return other

    def with_readings(self, readings: Readings) -> "Signal":
        """The same counts with other noise terms, which leaves what is fitted as it is."""
        other = replace(self, readings=readings)
        other.__dict__.update(_terms=self._terms, fitted=self.fitted)
        return other


@inlined
def _differences(elution: np.ndarray, r: int, t: int, first: int, last: int) -> tuple[float, float]:
    """The slope and half the bend. Past an end of the slice, the profile goes straight on."""
    slope = bend = 0.0
    for step in range(1, 4):
        before, after = elution[max(t - step, first), r], elution[min(t + step, last), r]
        if t - step < first:
            before += (t - step - first) * (elution[min(first + 1, last), r] - before)
        if t + step > last:
            after += (t + step - last) * (after - elution[max(last - 1, first), r])
        slope += _SLOPE_TAPS[step - 1] * (after - before)
        bend += _BEND_TAPS[step - 1] * (after + before - 2 * elution[t, r])
    return slope, bend


@inlined
def _along_a_bell(before: float, value: float, after: float, faint: float) -> tuple[float, float]:
    """The same, for half a scan each way along the bell through three scans. `faint` keeps the logarithms finite."""
    left, middle, right = np.log(max(before, 0) + faint), np.log(max(value, 0) + faint), np.log(max(after, 0) + faint)
    rise, bow = (right - left) / 4, (left + right - 2 * middle) / 8
    early, late = np.exp(middle + bow - rise), np.exp(middle + bow + rise)
    return late - early, 2 * (early + late - 2 * np.exp(middle))


@kernel
def _fill_terms(
    terms: np.ndarray, elution: np.ndarray, is_peak: np.ndarray, leeways: np.ndarray, offsets: np.ndarray
) -> None:
    for k in range(len(offsets) - 1):
        first, last = offsets[k], offsets[k + 1] - 1
        for r in range(len(is_peak)):
            apex, area = first, 0.0
            for t in range(first, last + 1):
                apex, area = t if elution[t, r] > elution[apex, r] else apex, area + elution[t, r]
            height, leeway = elution[apex, r], leeways[r]
            is_narrow = is_peak[r] and 0 < area < _NARROW * np.sqrt(2 * np.pi) * height
            for t in range(first, last + 1):
                value = elution[t, r]
                if value == 0:
                    continue
                if is_narrow and first < t < last:
                    slope, bend = _along_a_bell(elution[t - 1, r], value, elution[t + 1, r], _FAINT * height)
                else:
                    slope, bend = _differences(elution, r, t, first, last)
                terms[t, 0, r], terms[t, 1, r], terms[t, 2, r] = value, slope, bend
                if value > 0 and is_peak[r]:
                    limit = min(_FRONT_LEEWAY * leeway, _TAIL_LEEWAY) if t < apex else _TAIL_LEEWAY
                    terms[t, 3, r] = value / (1 / limit + value / height * (1 / leeway - 1 / limit))
                elif value > 0:
                    terms[t, 3, r] = max(_BACKGROUND_LEEWAY, leeway) * value
