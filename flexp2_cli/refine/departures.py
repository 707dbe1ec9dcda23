"""What each scan says about the shapes, given that a profile may depart from its shape (equation 5).

The departures' variance is learnt for each compound and run, so a shape binds tightly where it fits and lets go where
it does not. A profile keeps one top all the same.
"""

from typing import NamedTuple

import numpy as np

from flexp2_cli.compiled import kernel
from flexp2_cli.refine.band import Band
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.shape import HEIGHT
from flexp2_cli.refine.signal import Weighed, used_blocks
from flexp2_cli.refine.vectors import sum_products
from flexp2_cli.tuning import SHAPE_ERROR_RANGE, USUAL_SHAPE_ERROR

_FOOT = 0.04  # of the height: below it, a departure falls only with the root of the shape
_PRIOR_WEIGHT = 6.0  # scans that a compound's shape error counts as, in each run
_FAR_WORSE = 9.0  # times the usual variance; a run that fits worse than that counts as no worse
_NEGLIGIBLE = 1e-3  # a departure's variance, against that of the noise in its profile at that scan
_ROUNDING = 3e-6  # of a diagonal: added to it, a Gram matrix from single precision stays positive definite


class ScanEquations(NamedTuple):
    """For a change of the shapes' values, with the departures eliminated."""

    pulls: np.ndarray  # M, minus half the gradient of the cost
    stiffness: np.ndarray  # half its second derivative: for each scan, a square of its members
    squares: np.ndarray  # N, where each scan's square begins
    diagonal: np.ndarray  # M, of the stiffness
    variances: np.ndarray  # M, of the departures


def scan_equations(fit: Fit, weighed: Weighed) -> ScanEquations:
    band, unit = fit.band, fit.curves.slopes[:, HEIGHT]
    ends = np.append(0, np.cumsum(np.diff(band.starts) ** 2))
    variances = ((fit.shape_errors * fit.heights) ** 2).ravel()[band.owners] * unit * (unit + _FOOT)
    equations = ScanEquations(np.empty(len(unit)), np.empty(ends[-1]), ends, np.empty(len(unit)), variances)
    spectra = fit.compounds.spectra
    _sum_over_ions(equations, weighed, spectra, used_blocks(spectra), fit.elution - fit.curves.values, band)
    return equations


def free_profiles(fit: Fit, equations: ScanEquations) -> np.ndarray:
    """M x 2: what each scan gives for a compound whose shape is unknown, and the standard error of that."""
    variances = 1 / np.maximum(equations.diagonal, 1e-20)
    errors = np.sqrt(np.maximum(variances - equations.variances, 1e-4 * variances))
    return np.column_stack([fit.curves.values + equations.pulls * variances, errors])


@kernel
def _sum_over_ions(
    out: ScanEquations, weighed: Weighed, spectra: np.ndarray, blocks: np.ndarray, departed: np.ndarray, band: Band
) -> None:
    (pulls, stiffness, squares, diagonal, variances), (weights, residuals, _, _) = out, weighed
    starts, members, cells, channels = band.starts, band.members, band.cells, spectra.shape[1]
    ones, links = np.ones((1, channels), np.float32), np.zeros(len(spectra))
    for t in range(len(weights)):
        first, size, at = starts[t], starts[t + 1] - starts[t], squares[t]
        for a in range(size):
            r = members[first + a]
            pulls[cells[first + a]] = sum_products(residuals, t, spectra, r, ones, 0, blocks[r])
            for b in range(a, size):
                q = members[first + b]
                gram = sum_products(weights, t, spectra, r, spectra, q, min(blocks[r], blocks[q]))
                stiffness[at + a * size + b] = stiffness[at + b * size + a] = gram * (1 + _ROUNDING * (a == b))
        for a in range(size):
            for b in range(size):
                pulls[cells[first + a]] += stiffness[at + a * size + b] * departed[cells[first + b]]
        for p in range(size):
            own = cells[first + p]
            variance, pull = variances[own], pulls[own]
            if variance * stiffness[at + p * size + p] < _NEGLIGIBLE:
                continue
            left = 1 / (1 + variance * stiffness[at + p * size + p])
            for a in range(size):
                links[a] = stiffness[at + p * size + a]
            for a in range(size):
                taken = variance * left * links[a]
                pulls[cells[first + a]] -= taken * pull
                for b in range(size):
                    stiffness[at + a * size + b] -= taken * links[b]
            # For the profile's own entries, that difference can lose every digit.
            pulls[own] = left * pull
            for a in range(size):
                stiffness[at + p * size + a] = stiffness[at + a * size + p] = left * links[a]
        for a in range(size):
            diagonal[cells[first + a]] = stiffness[at + a * size + a]


@kernel
def follow(equations: ScanEquations, changes: np.ndarray, shares: np.ndarray, levels: np.ndarray, band: Band) -> tuple:
    """The pulls once the shapes have changed, and what that adds to each scan's cost.

    `shares` (R x R, or empty) is the mixing: each profile also gains those shares of the others' `levels`.
    """
    old_pulls, stiffness, squares, _, _ = equations
    starts, members, cells = band.starts, band.members, band.cells
    pulls, costs, total = np.empty(len(changes)), np.zeros(len(starts) - 1), np.zeros(band.firsts.shape[1])
    for t in range(len(costs)):
        first, size = starts[t], starts[t + 1] - starts[t]
        for a in range(size):
            total[a] = changes[cells[first + a]]
            for b in range(size if len(shares) else 0):
                total[a] += shares[members[first + a], members[first + b]] * levels[cells[first + b]]
        for a in range(size):
            cell = cells[first + a]
            pull = old_pulls[cell]
            for b in range(size):
                pull -= stiffness[squares[t] + a * size + b] * total[b]
            pulls[cell] = pull
            costs[t] -= total[a] * (old_pulls[cell] + pull)
    return pulls, costs


@kernel
def with_one_top(values: np.ndarray, firsts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each stretch of `sizes` values from `firsts`, made to fall away from its highest by pooling what rises."""
    result = np.zeros(len(values))
    sums, lengths = np.zeros(len(values)), np.zeros(len(values), np.int64)
    for i in range(len(firsts)):
        first, stop = firsts[i], firsts[i] + sizes[i]
        top = first
        for cell in range(first, stop):
            top = cell if values[cell] > values[top] else top
        for step in range(-1, 2 if stop > first else 0, 2):
            blocks, cell = 0, top
            while first <= cell < stop:
                sums[blocks], lengths[blocks] = values[cell], 1
                while blocks and sums[blocks] * lengths[blocks - 1] > sums[blocks - 1] * lengths[blocks]:
                    blocks -= 1
                    sums[blocks] += sums[blocks + 1]
                    lengths[blocks] += lengths[blocks + 1]
                blocks, cell = blocks + 1, cell + step
            cell = top
            for block in range(blocks):
                for _ in range(lengths[block]):
                    result[cell] = max(sums[block] / lengths[block], 0.0)
                    cell += step
    return result


def most_likely_departures(values: np.ndarray, pulls: np.ndarray, equations: ScanEquations, band: Band) -> np.ndarray:
    """M, for shapes with these values and pulls."""
    sizes = (band.stops - band.firsts).ravel()
    return with_one_top(values + equations.variances * pulls, band.places.ravel(), sizes) - values


def learn_shape_errors(fit: Fit, pulls: np.ndarray, equations: ScanEquations) -> tuple[np.ndarray, np.ndarray]:
    """Of each compound (R) and of each profile (K x R), by MacKay's update."""
    band, usual = fit.band, fit.compounds.shape_errors
    near_top = np.minimum(fit.curves.slopes[:, HEIGHT] / _FOOT, 1)  # a far tail says little of how well a shape holds
    squares = band.sums(near_top * equations.variances * pulls**2) * fit.shape_errors**2
    freedom = band.sums(near_top * equations.variances * equations.diagonal)
    pooled = np.minimum(squares, _FAR_WORSE * usual**2 * freedom).sum(0) + 0.1 * USUAL_SHAPE_ERROR**2
    usual = np.where(fit.is_free, np.clip(np.sqrt(pooled / (freedom.sum(0) + 0.1)), *SHAPE_ERROR_RANGE), usual)
    own = np.sqrt((squares + _PRIOR_WEIGHT * usual**2) / (freedom + _PRIOR_WEIGHT))
    return usual, np.clip(own, *SHAPE_ERROR_RANGE)
