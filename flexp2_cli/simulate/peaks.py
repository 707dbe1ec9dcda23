"""The shape of a chromatographic peak."""

import numpy as np
from scipy.special import ndtr

_STEP = 0.01  # sigmas


def peak_shape(tailing: float, overload: float) -> tuple[np.ndarray, np.ndarray]:
    """Positions in sigmas, and a density of unit area at them.

    The Haarhoff-Van der Linde function, which is Gaussian without overload, convolved with an exponential tail.
    """
    positions = np.arange(-7, 7 + np.sqrt(2 * overload) + 14 * tailing, _STEP)
    growth = np.expm1(min(overload, 500))  # beyond this it would overflow
    density = np.exp(-0.5 * positions**2) / (1 + growth * ndtr(-positions))
    if tailing > _STEP:
        tail = np.exp(-np.arange(0, 14, _STEP / tailing))
        density = np.convolve(density, tail)[: len(positions)]
    return positions, density / (density.sum() * _STEP)
