"""Numbers for a page: few digits, and null for NaN."""

import numpy as np


def numbers(values: np.ndarray, digits: int = 5) -> list[float | None]:
    values = np.asarray(values, float)
    known = np.isfinite(values)
    sizes = np.abs(values, where=known & (values != 0), out=np.ones_like(values))
    places = np.clip(digits - 1 - np.floor(np.log10(sizes)), -300, 300)
    # Whole powers of ten are exact, so the result prints with no more digits than it was rounded to.
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    rounded = (np.rint(values * up / down) * down / up).astype(object)
    rounded[~known] = None
    return rounded.tolist()


def number(value: float, digits: int = 5) -> float | None:
    return float(f"{value:.{digits}g}") if np.isfinite(value) else None
