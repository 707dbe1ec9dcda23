"""Many starts, in parallel. Each has its own random stream, so the number of threads changes nothing."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from flexp2_cli.parafac2.classic import fit_classic
from flexp2_cli.parafac2.data import Data, leading_axes
from flexp2_cli.parafac2.factors import Factors
from flexp2_cli.parafac2.flexible import fit_flexible, fit_published, resume_flexible
from flexp2_cli.parafac2.starts import STARTS
from flexp2_cli.records.settings import FitSettings

Item = TypeVar("Item")

_FIRST_LAP = 20  # iterations; the coupling has its final strength by then
_SPARE_AXES = 4


@dataclass(frozen=True)
class Starts:
    fits: tuple[Factors, ...]
    inits: tuple[str, ...]
    stop_reasons: tuple[str, ...]
    ends: tuple[int, ...]  # the start that went on for each: itself, or the one that it joined
    best: int

    @property
    def winner(self) -> Factors:
        return self.fits[self.best]

    def agreement(self) -> np.ndarray:
        """Per start: how well the spectra that it led to agree with the winner's."""
        return np.array([_worst_cosine(self.fits[end], self.winner) for end in self.ends])


def _worst_cosine(fit: Factors, other: Factors) -> float:
    likeness = np.abs(fit.spectra.T @ other.spectra)
    return float(min(likeness.max(0).min(), likeness.max(1).min()))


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


def fit_starts(data: Data, rank: int, settings: FitSettings, jobs: int = 1) -> Starts:
    """Fit `settings.starts` starts. The flexible method needs data on its principal axes."""
    flexible = settings.method == "flexible"
    working = leading_axes(data, rank + _SPARE_AXES) if flexible else data
    method = {"flexible": fit_flexible, "published": fit_published, "classic": fit_classic}[settings.method]
    first_lap = replace(settings, max_iter=min(settings.max_iter, _FIRST_LAP)) if flexible else settings
    inits = _inits(settings)

    def begin(index: int) -> Factors:
        rng = np.random.default_rng([settings.seed, rank, index])
        return method(working, STARTS[inits[index]](working, rank, rng), first_lap)

    fits = _in_parallel(begin, range(len(inits)), jobs)
    stopped = _race(working, fits, settings, jobs) if flexible else {}
    # Only the flexible starts end at one mu_k, so only their penalised costs compare.
    best = int(np.argmin([fit.costs[-1] if flexible else fit.fit_error for fit in fits]))
    if flexible and not settings.refines and len(fits[best].costs) < settings.max_iter:
        fits[best] = resume_flexible(data, fits[best], settings, settings.max_iter - len(fits[best].costs))
    reasons = tuple(_stop_reason(index, fit, stopped) for index, fit in enumerate(fits))
    return Starts(tuple(fits), tuple(inits), reasons, tuple(_end(i, stopped) for i in range(len(fits))), best)


def _stop_reason(index: int, fit: Factors, stopped: dict[int, int]) -> str:
    if index in stopped:
        return "fell behind" if _end(index, stopped) in stopped else "joined a better start"
    return "converged" if fit.converged else "iteration limit"


def _end(index: int, stopped: dict[int, int]) -> int:
    while stopped.get(index, index) != index:
        index = stopped[index]
    return index


def _race(data: Data, fits: list[Factors], settings: FitSettings, jobs: int) -> dict[int, int]:
    """Go on in laps of doubling length, in place. Maps each start that was stopped to the one it joined, or itself."""
    stopped: dict[int, int] = {}
    done = _FIRST_LAP
    while done < settings.max_iter:
        ranking = sorted(set(range(len(fits))) - set(stopped), key=lambda index: (fits[index].costs[-1], index))
        for place, index in enumerate(ranking):
            if place and not fits[index].converged:
                ahead = (other for other in ranking[:place] if other not in stopped)
                if (joined := next((i for i in ahead if _are_alike(fits[index], fits[i])), None)) is not None:
                    stopped[index] = joined
                elif _is_hopeless(fits[index], fits[ranking[0]]):
                    stopped[index] = index
        running = [index for index in ranking if not fits[index].converged and index not in stopped]
        lap = partial(resume_flexible, data, settings=settings, iterations=min(done, settings.max_iter - done))
        for index, fit in zip(running, _in_parallel(lap, [fits[i] for i in running], jobs), strict=True):
            fits[index] = fit
        done *= 2
    return stopped


def _are_alike(fit: Factors, other: Factors) -> bool:
    return _worst_cosine(fit, other) > 0.9995


def _is_hopeless(fit: Factors, leader: Factors) -> bool:
    recent = len(fit.costs) // 4
    hope = 12 * (fit.costs[-recent] - fit.costs[-1])  # three times as long again, at the present pace
    return bool(fit.costs[-1] - hope > leader.costs[-1])
