"""Estimating a run's mass scale: ions cluster near whole numbers, so their fractional parts follow its error.

A fractional part is treated as an angle. An error that passes a whole unit then needs no unwrapping, and the best
straight line is the peak of a Fourier transform.
"""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.readers.runs.scans import Block
from flexp2_cli.records.mass_scale import ANCHOR_MZ, MassScale

_CELLS = 50  # per unit of m/z; instruments that round to 0.1 hit their centres
_TURNS = np.exp(2j * np.pi * np.arange(_CELLS) / _CELLS)
_COMPRESSION = 0.25  # power of an ion's counts that is its weight, so that weak, heavy ions still set the slope

_STEEPEST = 0.012  # error per unit of m/z; siloxanes, 74 apart, would also fit a line that is steeper by 1/74
_SLOPES = 1 << 14  # per unit of slope: one step moves m/z 500 by 0.03
_CAUTION = 0.04  # agreement that the largest slope or offset must gain; decides only where ions are few
_MIN_AGREEMENT = 0.6  # of 1: the ions scatter about the line by at most 0.16
_MIN_CLUSTERING = 0.15  # of 1: below this, masses are spread evenly, as in noise or a featureless profile
_HALFWAY = 0.46  # m/z; with a larger error at the anchor, the whole numbers on both sides are equally near

_HARMLESS = (-0.15, 0.45)  # m/z; errors that stay 0.2, or three times the usual scatter, inside a default channel
_HYDROCARBON_DEFECT = 0.00112  # per unit of m/z, of CH2: no common ion has more
_CHLORINATED_DEFECT = -0.0007  # per unit of m/z, of a fully chlorinated aromatic
_BROMINE_DEFECT = -0.00105  # per unit of m/z: no common ion has less
_STEEPEST_REAL = 0.0013  # per unit of m/z: hydrocarbons alone, with the error of the estimate
_TUNING = 0.1  # m/z by which a well-tuned quadrupole may be off
_ON_LINE = 0.25  # m/z; doubly charged ions and noise lie further off
_SCATTER = 0.15  # m/z, of the ions about the scale, with their mass defects
_USUAL_BEND = 2e-6  # per unit of m/z squared; holds the scale straight where the ions do not show a bend
_MIN_STRAY_SHARE = 0.005  # of the ions' weight; less is a stray reading at the end of the range

_EXACT_CLUSTERING = 0.98  # of 1: an ion's readings scatter by less than 0.03
_EXACT_SLACK = 0.03  # m/z: a cell, and the error of an exact-mass instrument
_EXACT_SHARE = 0.9  # of the ions' weight; the rest may be doubly charged


class MassHistogram:
    """The counts of a whole run in narrow cells of m/z."""

    def __init__(self) -> None:
        self.counts = np.zeros(0)

    def add(self, block: Block) -> None:
        cells = (block.masses * float(_CELLS) + 0.5).astype(np.intp)
        counts = np.bincount(cells, np.maximum(block.intensities, 0), len(self.counts)).astype(float, copy=False)
        counts[: len(self.counts)] += self.counts
        self.counts = counts


@dataclass(frozen=True)
class _Ions:
    """One entry for each unit of m/z that holds counts."""

    units: np.ndarray  # m/z, rounded down
    fractions: np.ndarray  # the mean fractional part, from -0.5 to 0.5
    clustering: np.ndarray  # 1 where all readings have that fraction, 0 where they are spread evenly
    strengths: np.ndarray  # compressed counts

    @property
    def weights(self) -> np.ndarray:
        return self.strengths * self.clustering

    @property
    def mz(self) -> np.ndarray:
        return self.units + self.fractions % 1


def estimate_mass_scale(histogram: MassHistogram) -> MassScale:
    """The line along which the masses cluster, if there is one, and whether binning has to undo it."""
    ions = _ions(histogram.counts)
    if ions.weights.sum() <= _MIN_CLUSTERING * ions.strengths.sum():
        return MassScale()
    line, agreement = _best_line(ions)
    if agreement < _MIN_AGREEMENT:
        return MassScale()
    line = _anchored(line, ions)
    return _bent(line, ions) if _misplaces_ions(line, ions) and not _are_exact_masses(ions) else line


def _ions(counts: np.ndarray) -> _Ions:
    cells = np.pad(counts, (0, -len(counts) % _CELLS)).reshape(-1, _CELLS)  # units of m/z x fractions
    units = np.flatnonzero(cells.any(1))
    totals = cells[units].sum(1)
    directions = (cells[units] * _TURNS).sum(1) / totals
    return _Ions(units, np.angle(directions) / (2 * np.pi), np.abs(directions), totals**_COMPRESSION)


def _best_line(ions: _Ions) -> tuple[MassScale, float]:
    """With its agreement, which is 1 when it runs through every ion."""
    arrows = np.zeros(_SLOPES, complex)
    np.add.at(arrows, np.rint(ions.mz).astype(int) % _SLOPES, ions.weights * np.exp(2j * np.pi * ions.fractions))
    steps = np.arange(-int(_STEEPEST * _SLOPES), int(_STEEPEST * _SLOPES) + 1)
    slopes, sums = steps / _SLOPES, np.fft.fft(arrows)[steps] / ions.weights.sum()
    at_anchor = _wrapped(np.angle(sums) / (2 * np.pi) + slopes * ANCHOR_MZ)
    boldness = (slopes / _STEEPEST) ** 2 + (2 * at_anchor) ** 2
    best = np.argmax(np.abs(sums) - _CAUTION * boldness)
    return MassScale(float(at_anchor[best] - slopes[best] * ANCHOR_MZ), float(slopes[best])), float(abs(sums[best]))


def _anchored(line: MassScale, ions: _Ions) -> MassScale:
    """Halfway between two whole numbers, chance must not decide run by run. Most fragments have odd masses."""
    error = line.error_at(ANCHOR_MZ)
    is_odd = np.rint(ions.mz - line.offset - line.slope * ions.mz) % 2 == 1
    if abs(error) < _HALFWAY or ions.weights[is_odd].sum() >= ions.weights[~is_odd].sum():
        return line
    return replace(line, offset=line.offset - float(np.sign(error)))


def _bent(line: MassScale, ions: _Ions) -> MassScale:
    """The scale to correct by. One that is off is seldom straight, and the few heavy ions would pay for that."""
    residuals = _wrapped(ions.fractions - line.offset - line.slope * ions.mz)
    weights = ions.weights / ions.weights.mean() * (np.abs(residuals) < 2 * _ON_LINE) / _SCATTER**2
    powers = (ions.mz[:, None] / 100) ** np.arange(3)
    prior = np.diag(np.array([1.0, 1.0, _USUAL_BEND * 100**2]) ** -2)
    change = np.linalg.solve((powers.T * weights) @ powers + prior, (powers.T * weights) @ residuals)
    offset, slope, bend = (change / 100.0 ** np.arange(3)).tolist()
    return MassScale(line.offset + offset, line.slope + slope, True, bend)


def _misplaces_ions(line: MassScale, ions: _Ions) -> bool:
    """Whether the line takes ions near the edge of their channel or past it, further than mass defects could."""
    expected = line.offset + line.slope * ions.mz
    residuals = _wrapped(ions.fractions - expected)
    lowest = np.minimum(_HARMLESS[0], _CHLORINATED_DEFECT * ions.mz)
    highest_real = _HYDROCARBON_DEFECT * ions.mz + _TUNING if line.slope <= _STEEPEST_REAL else 0
    highest = np.maximum(_HARMLESS[1], highest_real)
    errors = np.array([expected, expected + residuals])
    strays = ((errors < lowest) | (errors > highest)).all(0) & (np.abs(residuals) < _ON_LINE)
    return bool(ions.weights[strays].sum() > _MIN_STRAY_SHARE * ions.weights.sum())


def _are_exact_masses(ions: _Ions) -> bool:
    """Whether the readings hardly scatter, and lie where real ions can."""
    total = ions.weights.sum()
    if ions.weights[ions.clustering > _EXACT_CLUSTERING].sum() < total / 2:
        return False
    above_lowest = (ions.fractions - _BROMINE_DEFECT * ions.mz + _EXACT_SLACK) % 1
    is_possible = above_lowest <= (_HYDROCARBON_DEFECT - _BROMINE_DEFECT) * ions.mz + 2 * _EXACT_SLACK
    return bool(ions.weights[is_possible].sum() >= _EXACT_SHARE * total)


def _wrapped(errors: np.ndarray) -> np.ndarray:
    return (errors + 0.5) % 1 - 0.5
