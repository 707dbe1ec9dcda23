"""The few runs that say most about a window, and the weights that the user gives the runs."""

from collections.abc import Sequence

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.tuning import FEW

_LISTED_SAMPLES = 5  # in a message
_ALIKE = 0.1  # how much a further run adds that has nothing new, against the first


def choose_runs(strengths: np.ndarray, wanted: Sequence[int] = (), count: int = FEW) -> list[int]:
    """Those `wanted`, and then those that are strong and unlike the chosen ones: a greedy D-optimal design.

    `strengths` (runs x any) says how clearly each run shows each thing in the window, in units of the noise.
    """
    chosen = list(wanted)
    if len(strengths) <= count:
        return list(range(len(strengths)))
    most = strengths.max(0, initial=0) + 1e-30
    rest = strengths / most * np.sqrt(np.log1p(most))
    ridge = _ALIKE * (rest**2).sum(1).max() + 1e-30
    for position in range(max(count, len(chosen))):
        sizes = (rest**2).sum(1)
        if position == len(chosen):
            chosen.append(int(np.argmax(np.where(np.isin(np.arange(len(rest)), chosen), -1, sizes))))
        best, size = rest[chosen[position]].copy(), sizes[chosen[position]]
        rest -= np.outer(rest @ best, best) * (1 - np.sqrt(ridge / (ridge + size))) / (size + 1e-30)
    return sorted(chosen)


def given_noise(samples: Sequence[str], levels: Sequence[tuple[str, float]]) -> np.ndarray | None:
    """K, against the typical run; None where the noise is to be measured."""
    if not (known := dict(levels)):
        return None
    if missing := [sample for sample in samples if sample not in known]:
        raise Flexp2Error(
            f"The noise levels have no row for {', '.join(missing[:_LISTED_SAMPLES])}. Give one for every sample."
        )
    return np.array([known[sample] for sample in samples]) / np.sqrt(np.mean(np.square(list(known.values()))))
