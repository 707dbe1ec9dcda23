"""Load the kernels before they are needed, and say so if that means compiling them."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache

import numpy as np
from numba.core import event

from flexp2_cli.records.settings import FitSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.refine.shape_fit import ShapeFit
from flexp2_cli.refine.signal import Signal
from flexp2_cli.resolve.evidence import ENOUGH
from flexp2_cli.resolve.growth import Growth
from flexp2_cli.resolve.interval import resolve_interval
from flexp2_cli.resolve.problem import pose_problem

_MESSAGE = "Compiling the solver. This takes about 20 seconds, and happens only once."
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
    readings = pose_problem(_tiny_peak(), _SETTINGS).readings
    spectra = np.array([[1.0], [2.0]]) / np.sqrt(5)
    guess = ShapeFit.from_profiles(Signal(readings, spectra, readings.counts @ spectra, np.ones(1, bool)))
    Growth(most=1, learns_noise=True, enough=ENOUGH).grow(guess)


def _tiny_peak() -> Slices:
    times = np.arange(16.0)
    peak = np.outer(1000 * np.exp(-((times - 8) ** 2) / 8), [1.0, 2.0])
    return Slices(("a", "b"), (0, 1), np.array([1.0, 2.0]), (1, 2), (times, times), (peak, 2 * peak))
