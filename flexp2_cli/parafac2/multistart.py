"""Many starts, in parallel. Each has its own random stream, so the number of threads changes nothing."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from flexp2_cli.parafac2.classic import fit_classic
from flexp2_cli.parafac2.data import Data, leading_axes
from flexp2_cli.parafac2.factors import Factors, Guess
from flexp2_cli.parafac2.flexible import fit_flexible, fit_published, resume_flexible
from flexp2_cli.parafac2.starts import STARTS
from flexp2_cli.records.settings import FitSettings

Item = TypeVar("Item")

SAME_SPECTRA = 0.99  # cosine
_FIRST_LAP = 20  # iterations; the coupling has its final strength by then
_SPARE_AXES = 4


@dataclass(frozen=True)
class Starts:
    fits: tuple[Factors, ...]
    inits: tuple[str, ...]
    stop_reasons: tuple[str, ...]
    best: int

    @property
    def winner(self) -> Factors:
        return self.fits[self.best]

    def agreement(self) -> np.ndarray:
        """Per start: the worst cosine of its spectra with the winner's, matched either way."""
        likeness = np.abs([fit.spectra.T @ self.winner.spectra for fit in self.fits])
        return np.minimum(likeness.max(1).min(1), likeness.max(2).min(1))


def _in_parallel(work: Callable[[Item], Factors], items: Iterable[Item], jobs: int) -> list[Factors]:
    if jobs == 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(jobs) as pool:
        return list(pool.map(work, items))


def _inits(settings: FitSettings) -> list[str]:
    if settings.init != "auto":
        return [settings.init] * settings.starts
    # Purest-scan starts converge soonest; random ones find the minima that those all miss.
    cycle = ("purest", "random") if settings.method == "flexible" else ("random",)
    return [cycle[index % len(cycle)] for index in range(settings.starts)]


def fit_starts(data: Data, rank: int, settings: FitSettings, jobs: int = 1, warm: Sequence[Guess] = ()) -> Starts:
    """Fit `settings.starts` starts and the `warm` guesses. The flexible method needs data on its principal axes."""
    flexible = settings.method == "flexible"
    working = leading_axes(data, rank + _SPARE_AXES) if flexible else data
    method = {"flexible": fit_flexible, "published": fit_published, "classic": fit_classic}[settings.method]
    first_lap = replace(settings, max_iter=min(settings.max_iter, _FIRST_LAP)) if flexible else settings
    inits = _inits(settings) + ["warm"] * len(warm)

    def begin(index: int) -> Factors:
        if index >= settings.starts:
            return fit_flexible(working, warm[index - settings.starts], first_lap, warm=True)
        rng = np.random.default_rng([settings.seed, rank, index])
        return method(working, STARTS[inits[index]](working, rank, rng), first_lap)

    fits = _in_parallel(begin, range(len(inits)), jobs)
    dropped = _race(working, fits, settings, jobs) if flexible else {}
    # Only the flexible starts end at one mu_k, so only their penalised costs compare.
    best = int(np.argmin([fit.costs[-1] if flexible else fit.fit_error for fit in fits]))
    if flexible and not settings.refines and len(fits[best].costs) < settings.max_iter:
        fits[best] = resume_flexible(data, fits[best], settings, settings.max_iter - len(fits[best].costs))
    reasons = [dropped.get(i, "converged" if fit.converged else "iteration limit") for i, fit in enumerate(fits)]
    return Starts(tuple(fits), tuple(inits), tuple(reasons), best)


def _race(data: Data, fits: list[Factors], settings: FitSettings, jobs: int) -> dict[int, str]:
    """Go on in laps of doubling length, in place. Returns the starts that were stopped early, and why."""
    dropped: dict[int, str] = {}
    done = _FIRST_LAP
    while done < settings.max_iter:
        leader = min(fits, key=lambda fit: fit.costs[-1])
        for index, fit in enumerate(fits):
            if not fit.converged and fit is not leader and (reason := _reason_to_drop(fit, leader)):
                dropped.setdefault(index, reason)
        running = [index for index, fit in enumerate(fits) if not fit.converged and index not in dropped]
        lap = min(done, settings.max_iter - done)
        resumed = _in_parallel(lambda index, lap=lap: resume_flexible(data, fits[index], settings, lap), running, jobs)  # type: ignore[misc]
        for index, fit in zip(running, resumed, strict=True):
            fits[index] = fit
        done += lap
    return dropped


def _reason_to_drop(fit: Factors, leader: Factors) -> str:
    if (fit.spectra.T @ leader.spectra).max(0).min() > 0.9995:
        return "joined a better start"
    recent = len(fit.costs) // 4
    hope = 12 * (fit.costs[-recent] - fit.costs[-1])  # three times as long again, at the present pace
    return "fell behind" if fit.costs[-1] - hope > leader.costs[-1] else ""
