"""Processes that work beside a `fit`: they load Matplotlib while it runs, and share the first compilation."""

from collections.abc import Sequence
from typing import Self

from flexp2_cli.outputs.plots import Plot, draw_plot, draw_plots
from flexp2_cli.study.shared.workers import Failure, LocalWorkers

_MOST = 4  # as many as a fit has plots


class Assistants:
    def __init__(self, jobs: int, plots: bool) -> None:
        self._count = min(jobs - 1, _MOST if plots else 1)
        self._workers, self._plots = LocalWorkers(self._count), plots

    def __enter__(self) -> Self:
        if self._plots:
            self._workers.start(_load_matplotlib, self._count)
        return self

    def __exit__(self, *exception: object) -> None:
        self._workers.__exit__()

    def help_compiling(self) -> None:
        """The fit compiles PARAFAC2 first, and then finds the rest in the cache."""
        self._workers.start(_compile_refinement, min(self._count, 1))

    def draw(self, plots: Sequence[Plot]) -> None:
        if self._count:
            plots = [plot for plot, outcome in self._workers.map(draw_plot, plots) if isinstance(outcome, Failure)]
        draw_plots(plots)  # here, a full disk gets its own message


def _load_matplotlib(_: None) -> None:
    from flexp2_cli.outputs.plots.style import load_fonts

    load_fonts()


def _compile_refinement(_: None) -> None:
    from flexp2_cli.resolve.warmup import compile_refinement

    compile_refinement()
