"""Load the kernels before they are needed, and say so if that means compiling them."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache

import numpy as np
from numba.core import event

from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.refine.guess import new_compounds
from flexp2_cli.resolve.interval import resolve_interval
from flexp2_cli.resolve.learn import learn_window
from flexp2_cli.resolve.measure import measure_runs
from flexp2_cli.resolve.problem import describe_instrument
from flexp2_cli.resolve.window import WindowProblem

_MESSAGE = "Compiling the solver. This takes about half a minute, and happens only once."
_SETTINGS = FitSettings(rank=1, starts=1, deskew="off", unimodal=True)


class _Announcer(event.Listener):
    def __init__(self, announce: Callable[[str], None]) -> None:
        self.announce_once = cache(announce)

    def on_start(self, _: event.Event) -> None:
        self.announce_once(_MESSAGE)

    def on_end(self, _: event.Event) -> None:
        pass


def announcing_compilation(announce: Callable[[str], None]) -> AbstractContextManager[None]:
    return event.install_listener("numba:compile", _Announcer(announce))


def compile_kernels(announce: Callable[[str], None]) -> None:
    """Fit a tiny made-up peak, which passes through every kernel."""
    with announcing_compilation(announce):
        resolve_interval(_tiny_peak(), _SETTINGS)


def compile_refinement() -> None:
    """All kernels but that of PARAFAC2."""
    slices = _tiny_peak()
    instrument = describe_instrument([slices], 0.0, 2.0, 1.0)
    listed = new_compounds(np.array([[1.0, 2.0]]), np.array([8.0]), np.array([2.0]))
    learn_window(
        WindowProblem(slices, instrument, listed, np.ones(1, bool), (0.0, 16.0), (0.0, 16.0), 1, _SETTINGS, False)
    )
    measure_runs(slices, instrument, listed)


def _tiny_peak() -> Slices:
    times = np.arange(16.0)
    peak = np.outer(1000 * np.exp(-((times - 8) ** 2) / 8), [1.0, 2.0])
    return Slices(("a", "b"), (0, 1), np.array([1.0, 2.0]), (1, 2), (times, times), (peak, 2 * peak))
