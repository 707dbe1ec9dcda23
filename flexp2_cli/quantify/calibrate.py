"""Choosing and judging a compound's curve, by the rules of ICH M10 and Q2."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from flexp2_cli.quantify.curves import POWERS, concentrations_of, fit_curve, rises, scatter_at, slope_at
from flexp2_cli.records.quantification import FAIL, PASS, Curve
from flexp2_cli.records.settings import WEIGHTINGS

_AT_THE_LOWEST = 20 / 15  # times the tolerance
MUST_PASS = 0.75  # of the standards
_ENOUGH_LEVELS = 6
_FEWEST_AFTER_TRIMMING = 5  # levels; with fewer, a curve could be made to fit by dropping what disagrees
_WIDE_RANGE = 30.0  # highest over lowest level, beyond which the error of injecting outweighs the noise of counting
_ROUNDING = 1e-9
_BY_CHANCE = 0.05
_MATTERS = 1 / 3  # of the tolerance, by which a bend must lower the worst residual
_LOD, _LOQ = 3.3, 10.0  # standard deviations
_CLEARLY_LIKELIER = 2.0  # in deviance, as Akaike charges for a parameter


@dataclass(frozen=True)
class Standards:
    """Those that can be used."""

    levels: np.ndarray  # in the injected solution
    responses: np.ndarray
    errors: np.ndarray
    tolerance: float  # relative
    first_level: float  # the lowest in the sheet. It alone has the wider tolerance, even once it is rejected


@dataclass(frozen=True)
class Trial:
    curve: Curve
    used: np.ndarray  # standards, bool, like the next
    passes: np.ndarray
    misses: np.ndarray  # the relative error of each standard's concentration
    gains: np.ndarray  # used standards: the misfit that leaving each out would remove

    @property
    def is_clean(self) -> bool:
        return bool(self.passes[self.used].all())


def calibrate(standards: Standards, curve: str, weighting: str, lost: int, blank_spread: float) -> Trial:
    """`lost` standards failed by not being detected. `blank_spread` is the least standard deviation of a response."""
    levels = len(np.unique(standards.levels))
    shapes = [curve] if curve != "auto" else ["origin"] if levels < 3 else ["linear", "quadratic"][: 1 + (levels > 4)]
    weightings = WEIGHTINGS[1:] if weighting == "auto" else (weighting,)
    whole = [_best(standards, np.ones(len(standards.levels), bool), shape, weightings) for shape in shapes]
    clean = (trial for trial in _trimmed(standards, whole, weightings, lost) if trial.is_clean)
    chosen = next(clean, None)
    if chosen and chosen.curve.curve == "linear" and "quadratic" in shapes:
        bent = _best(standards, chosen.used, "quadratic", weightings)
        chosen = bent if _shows_a_bend(chosen, bent, standards.tolerance) else chosen
    chosen = chosen or max(whole, key=lambda trial: trial.passes.sum())
    passing, count = standards.levels[chosen.passes & chosen.used], len(standards.levels) + lost
    verdict = PASS if len(passing) >= MUST_PASS * count else FAIL
    reason = "; ".join(_reasons(chosen, whole, standards, count, curve == "auto"))
    judged = replace(with_limits(chosen.curve, blank_spread), verdict=verdict, reason=reason)
    if verdict == PASS:
        judged = replace(judged, lowest=float(passing.min()), highest=float(passing.max()))
    return replace(chosen, curve=judged)


def _shows_a_bend(line: Trial, bent: Trial, tolerance: float) -> bool:
    """Standards do not pass if their residuals form an arc that is beyond chance, and large enough to matter."""
    significant = stdtrit(bent.curve.freedom, 1 - _BY_CHANCE / 2) * np.sqrt(bent.curve.covariance[-1])
    matters = line.misses[line.used].max() - bent.misses[bent.used].max() > _MATTERS * tolerance
    return bool(bent.is_clean and matters and abs(bent.curve.curvature) > significant)


def _trimmed(standards: Standards, trials: list[Trial], weightings: tuple[str, ...], lost: int) -> Iterator[Trial]:
    """Each curve on all standards, then each without its worst, and so on while enough would remain."""
    while trials:
        yield from trials
        shorter = []
        for trial in trials:
            used = trial.used.copy()
            used[np.flatnonzero(used)[trial.gains.argmax()]] = False
            is_enough = len(np.unique(standards.levels[used])) >= _FEWEST_AFTER_TRIMMING
            if is_enough and used.sum() >= MUST_PASS * (len(used) + lost):
                shorter.append(_best(standards, used, trial.curve.curve, weightings))
        trials = shorter


def _best(standards: Standards, used: np.ndarray, shape: str, weightings: tuple[str, ...]) -> Trial:
    """The weighting with which most standards pass, and of those the one that makes their residuals likeliest."""
    trials = (_trial(standards, used, shape, weighting) for weighting in weightings)
    return min(trials, key=lambda trial: (-trial.passes[used].sum(), _deviance(trial.curve, standards.levels[used])))


def _deviance(curve: Curve, levels: np.ndarray) -> float:
    """A few standards seldom tell the weightings apart, so the others must earn their place against the usual one."""
    usual = "1/x2" if levels.max() > _WIDE_RANGE * levels.min() else "1/x"
    deviations = scatter_at(curve, levels) + _ROUNDING * abs(curve.at(levels.max())) + 1e-300
    return 2 * float(np.log(deviations).sum()) - _CLEARLY_LIKELIER * (curve.weighting == usual)


def _trial(standards: Standards, used: np.ndarray, shape: str, weighting: str) -> Trial:
    levels = standards.levels
    curve, gains = fit_curve(levels[used], standards.responses[used], standards.errors[used], shape, weighting)
    misses = np.nan_to_num(np.abs(concentrations_of(curve, standards.responses) / levels - 1), nan=np.inf)
    allowed = standards.tolerance * np.where(levels <= standards.first_level, _AT_THE_LOWEST, 1)
    return Trial(curve, used, (misses <= allowed) & rises(curve), misses, gains)


def with_limits(curve: Curve, blank_spread: float) -> Curve:
    if not rises(curve):
        return curve
    step = max(float(scatter_at(curve, 0)), blank_spread) / float(slope_at(curve, curve.lowest))
    # Where the column or the source swallows a fixed amount, nothing below that can be seen.
    swallowed = float(np.nan_to_num(concentrations_of(curve, np.zeros(1))[0]))
    return replace(curve, lod=max(_LOD * step, swallowed), loq=max(_LOQ * step, swallowed))


def _reasons(chosen: Trial, whole: list[Trial], standards: Standards, count: int, is_auto: bool) -> Iterator[str]:
    shape, passed = chosen.curve.curve, int(np.sum(chosen.passes & chosen.used))
    if not rises(chosen.curve):
        yield "the response does not rise with the concentration throughout"
    yield f"{passed} of {count} standards are within {100 * standards.tolerance:g}%"
    if is_auto and shape == "quadratic":
        level, miss = standards.levels[whole[0].misses.argmax()], whole[0].misses.max()
        yield f"they lie on a bend: a straight line misses the level {level:g} by {miss:.0%}"
    elif is_auto and chosen.is_clean:
        yield "too few levels for an intercept" if shape == "origin" else "a straight line is the simplest that passes"
    if 0 < (levels := len(np.unique(standards.levels[chosen.used & chosen.passes]))) < _ENOUGH_LEVELS:
        yield f"only {levels} level{'s' * (levels > 1)}, where ICH M10 asks for {_ENOUGH_LEVELS}"
    if chosen.curve.standards == len(POWERS[shape]):
        yield "no standard is left to test the curve, so the intervals hold only the areas' own errors"
