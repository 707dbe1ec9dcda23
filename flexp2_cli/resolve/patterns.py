"""From the hits at one place in one sample to a first guess of a component in all."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.parafac2.data import per_scan, per_slice
from flexp2_cli.refine.readings import Readings
from flexp2_cli.resolve.hits import FLAT, SCANS_PER_WIDTH, Hits, Leftover

_SEED_IONS = 12
_SHIFTS = np.linspace(-2.5, 2.5, 11)  # widths of the filter
_WIDTHS = np.array([0.65, 1.0, 1.5])  # the same
_REACH = 6  # the same
_SEEN = 4.0  # chi-square, for an ion to be in the spectrum
_USUAL_SHIFT = 2.0  # widths of the filter; a gain counts less from about there on
_SHIFT_PRICE = 2  # chi-square for each squared width
_BELL_REACH = 4  # its own widths


@dataclass(frozen=True)
class Pattern:
    spectrum: np.ndarray  # n, of unit length or zero
    profile: np.ndarray  # N
    ions: np.ndarray  # n, bool: those that it accounts for
    time: float  # seconds, less the sample's drift
    width: float  # of the filter that found it

    @property
    def is_peak(self) -> bool:
        return self.width != FLAT


def pattern_from(seed: Hits, leftover: Leftover, readings: Readings, drifts: np.ndarray) -> Pattern:
    """`drifts` (K, seconds) say where to look in the other samples."""
    offsets, width = readings.offsets, float(seed.widths[0])
    time = float(seed.times[0] - drifts[seed.samples[0]])
    distances = (readings.times - per_scan(drifts, offsets) - time) / width
    scans = np.flatnonzero(np.abs(distances) <= _REACH)
    samples, starts = np.unique(np.searchsorted(offsets, scans, "right"), return_index=True)
    starts = np.append(starts, len(scans))
    cells = min(SCANS_PER_WIDTH * width / readings.scan_time, len(scans) / len(samples))
    # Scans x n, both.
    weights = 1 / (leftover.noise[scans] + np.float32(cells) * leftover.leeway[scans] ** 2)
    pulls = weights * (leftover.residuals[scans] - (width != FLAT) * leftover.pedestals[scans])

    # The profile, from the seed's clearest ions.
    best = seed.where(np.argsort(-seed.gains, kind="stable")[:_SEED_IONS])
    seen, firmness = pulls[:, best.ions] @ best.heights, weights[:, best.ions] @ best.heights**2
    shape = np.ones(len(scans)) if width == FLAT else _best_bells(distances[scans], seen, firmness, starts)
    amounts = np.maximum(per_slice(shape * seen, starts), 0) / (per_slice(shape**2 * firmness, starts) + 1e-30)
    profile = np.zeros(len(readings.times))
    profile[scans] = found = (shape * per_scan(amounts, starts)).astype(np.float32)

    # The spectrum, from that profile.
    pull, information = np.maximum(found @ pulls, 0), found**2 @ weights + 1e-30
    ions = pull * (pull / information) > _SEEN
    spectrum = (ions * pull / information).astype(np.float64)
    ions[seed.ions] = True
    length = float(np.linalg.norm(spectrum)) or 1.0
    return Pattern(spectrum / length, profile * length, ions, time, width)


def _best_bells(distances: np.ndarray, seen: np.ndarray, firmness: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Per scan: a bell of one width for all samples, each at the shift that explains most."""
    from_apex = (distances[:, None, None] - _SHIFTS[:, None]).astype(np.float32) / _WIDTHS.astype(np.float32)
    squares = np.minimum(from_apex**2, _BELL_REACH**2)  # scans x shifts x widths
    bells = np.exp(-squares / 2) * (np.abs(from_apex) < _BELL_REACH)
    pulls = np.maximum(per_slice(bells * seen[:, None, None], starts), 0)
    gains = pulls**2 / (per_slice(bells**2 * firmness[:, None, None], starts) + 1e-30)  # K x shifts x widths
    # A far shift has to be clearly better: it may be another compound with the same ions, or noise.
    merits = gains * np.exp(-(_SHIFTS[:, None] ** 2) / (2 * _USUAL_SHIFT**2)) - _SHIFT_PRICE * _SHIFTS[:, None] ** 2
    width = merits.max(1).sum(0).argmax()
    return bells[np.arange(len(bells)), per_scan(merits[:, :, width].argmax(1), starts), width]
