"""The fits that targets and edits need, on a study's runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.records.compounds import CompoundList
from flexp2_cli.records.survey import Interval
from flexp2_cli.resolve.targets.seeds import Seed
from flexp2_cli.study.run.draft import Draft
from flexp2_cli.study.run.learning import Learner
from flexp2_cli.study.run.schedule import Window, window_of
from flexp2_cli.study.run.survey import Survey
from flexp2_cli.study.shared.keys import compounds_digest, step_key
from flexp2_cli.study.shared.workers import Failure
from flexp2_cli.tuning import FEW

_CORE = 2.5  # typical peak widths around a target, within which its neighbours are learnt with it
_TOP_IONS = 5


@dataclass(frozen=True)
class StudyFits:
    learner: Learner

    @property
    def draft(self) -> Draft:
        return self.learner.draft

    @property
    def survey(self) -> Survey:
        return self.learner.survey

    def with_seeds(self, compounds: CompoundList, seeds: Sequence[Seed], settled: set[str]) -> CompoundList:
        self.draft.compounds, self.draft.settled, groups = compounds, settled, list[list[Seed]]()
        for seed in sorted(seeds, key=lambda one: one.time):
            if not groups or self._core([seed])[0] > self._core(groups[-1])[1]:
                groups.append([])
            groups[-1].append(seed)
        for window, outcome in self.learner.learn_windows(list(map(self._window, groups)), "Fitting the targets"):
            if isinstance(outcome, Failure):
                raise Flexp2Error(
                    f"The target at {window.seeds[0].time / 60:.2f} min could not be fitted. {outcome.message}"
                )
        return self.draft.compounds

    def parts_of(
        self, compounds: CompoundList, places: np.ndarray, count: int, times: np.ndarray | None
    ) -> CompoundList | None:
        def parts() -> CompoundList:
            from flexp2_cli.resolve.isomers import forced_parts

            self.draft.compounds = compounds
            screen = self.learner.screen()
            found = forced_parts(screen.suspect(places), count, times) if screen.is_clear(places) else None
            return found or compounds.only(np.zeros(0, int))

        runs = [self.survey.placed[k].run.file.name for k in self.survey.usual_runs]
        key = step_key(compounds_digest(compounds.only(places)), count, times, runs)
        return self.learner.fitter.remembered(key, parts) or None

    def _core(self, seeds: Sequence[Seed]) -> tuple[float, float]:
        reach = max(min(2 * seed.spread, seed.reach) for seed in seeds) + _CORE * self.draft.instrument.width
        return seeds[0].time - reach, seeds[-1].time + reach

    def _window(self, seeds: list[Seed]) -> Window:
        """With the runs that show most on the targets' ions."""
        core, (times, runs, ions, clearness) = self._core(seeds), self.survey.ion_peaks
        inside, wanted = slice(*np.searchsorted(times, core)), dict[int, None]()
        for seed in seeds:
            top = np.argsort(-seed.clue.spectrum, kind="stable")[:_TOP_IONS]
            is_own = (np.abs(ions[inside, None] - seed.clue.mz[top[seed.clue.spectrum[top] > 0]]) < 0.5).any(1)
            scores = np.bincount(runs[inside], is_own * np.log1p(clearness[inside]))
            wanted |= dict.fromkeys(k for k in np.argsort(-scores, kind="stable")[: FEW // 3].tolist() if scores[k])
        window = window_of(
            Interval(core[0] / 60, core[1] / 60), core, self.draft.compounds, self.draft.instrument.width
        )
        return replace(window, wanted=tuple(wanted), seeds=tuple(seeds))
