"""How the compounds of a window were found, for review."""

from dataclasses import dataclass

import numpy as np

from flexp2_cli.records.compounds import CompoundList

AT_MOST_RANK = "It is the highest rank allowed."


@dataclass(frozen=True)
class StartRecord:
    """Of multi-start PARAFAC2."""

    rank: int
    cost: np.ndarray  # per iteration of the best start
    best: int
    inits: tuple[str, ...]  # per start
    costs: np.ndarray
    iterations: np.ndarray
    stop_reasons: tuple[str, ...]
    agreement: np.ndarray  # the lowest cosine between a start's spectra and the best start's
    core_consistency: float  # percent


@dataclass(frozen=True)
class Learning:
    start: StartRecord | None
    rounds: (
        np.ndarray
    )  # rows of: compounds, misfit, the evidence for the best further one over what it needs, the worst shape error
    reason: str  # why the search ended
    background: np.ndarray  # n, the mean spectrum of the background; counts


@dataclass(frozen=True)
class Learnt:
    compounds: CompoundList  # in place of those replaced
    replaced: np.ndarray  # per listed compound, bool
    record: Learning
    noise: np.ndarray  # the floor and the gain of its typical run
