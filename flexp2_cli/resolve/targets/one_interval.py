"""Targets in the fit of one interval, whose runs are all at hand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.targets import Sought
from flexp2_cli.resolve.choice import given_noise
from flexp2_cli.resolve.isomers import forced_parts
from flexp2_cli.resolve.measure import measure_runs
from flexp2_cli.resolve.suspects import Screen
from flexp2_cli.resolve.targets.clues import clue_of, require_measured
from flexp2_cli.resolve.targets.learning import learn_targets
from flexp2_cli.resolve.targets.seeds import Found, Seed, find_targets
from flexp2_cli.resolve.window import WindowProblem


@dataclass(frozen=True)
class _IntervalFits:
    slices: Slices
    problem: WindowProblem

    def with_seeds(self, compounds: CompoundList, seeds: Sequence[Seed], settled: set[str]) -> CompoundList:
        is_open = np.array([id_ not in settled for id_ in compounds.ids], bool)
        learnt = learn_targets(replace(self.problem, listed=compounds, is_open=is_open), seeds)
        return compounds.only(~learnt.replaced).joined(learnt.compounds).in_order()

    def parts_of(
        self, compounds: CompoundList, places: np.ndarray, count: int, times: np.ndarray | None
    ) -> CompoundList | None:
        instrument = self.problem.instrument
        noise = given_noise(self.slices.samples, self.problem.settings.noise_levels)
        screen = Screen(instrument, compounds, measure_runs(self.slices, instrument, compounds, noise), None)
        return forced_parts(screen.suspect(places), count, times) if screen.is_clear(places) else None


def with_targets(sought: Sequence[Sought], compounds: CompoundList, slices: Slices, problem: WindowProblem) -> Found:
    """The `problem` is the one from which the `compounds` were learnt. Their ids serve only to tell them apart."""
    ids, is_measured = map(str, count()), np.ones(len(slices.mz), bool)
    if slices.unmeasured:
        is_measured &= ~np.concatenate(slices.unmeasured).all(0)
    for one in sought:
        require_measured(one, slices.mz, is_measured)
    clues = [clue_of(one, slices.mz, is_measured) for one in sought]
    named = replace(compounds, ids=tuple(f"the peak at {time / 60:.3f} min" for time in compounds.times))
    named = replace(named, ids=tuple(id_ if named.ids.count(id_) == 1 else f"{id_} ({next(ids)})" for id_ in named.ids))
    fits, is_free = _IntervalFits(slices, problem), np.ones(len(named), bool)
    return find_targets(
        sought, clues, named, problem.instrument, fits, lambda *_: f"a new component ({next(ids)})", is_free
    )
