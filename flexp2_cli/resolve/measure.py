"""Fit runs with a list of compounds that is held (docs/method.md, "Measuring a run")."""

from dataclasses import replace

import numpy as np

from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.measurement import Measurement
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.targets import MAY_BE_LABELLED, in_a_row
from flexp2_cli.refine.detector import with_noise
from flexp2_cli.refine.fit import Fit
from flexp2_cli.refine.locate import with_located
from flexp2_cli.refine.loop import refine
from flexp2_cli.resolve.integration import measurements_of
from flexp2_cli.resolve.problem import empty_fit, used_channels
from flexp2_cli.resolve.targets.clues import listed_channels
from flexp2_cli.resolve.targets.identity import Watched, with_own_isotopologues

# Iterations. The noise is read from a residual, so peaks come first. Even numbers end nearer the optimum, since a
# faint peak and its background both take the same residual, and give it back in the next step.
_BEFORE_NOISE, _AFTER_NOISE = 2, 4
_HELD = 0.01  # of the usual spreads, which holds a peak in its place


def measure_runs(
    slices: Slices,
    instrument: Instrument,
    compounds: CompoundList,
    noise: np.ndarray | None = None,
    watched: Watched | None = None,
) -> list[Measurement]:
    """The `compounds` are in order of time. `noise` (K) is each run's given level."""
    watched = {id_: watched[id_] for id_ in compounds.ids if id_ in watched} if watched else {}
    if len(slices.samples) > 1 and any(
        in_a_row(np.array(listed), MAY_BE_LABELLED).any() for listed in watched.values()
    ):
        each = ((slices.only([k]), None if noise is None else noise[[k]]) for k in range(len(slices.samples)))
        return [measure_runs(own, instrument, compounds, level, watched)[0] for own, level in each]
    listed = listed_channels([mz for own in watched.values() for mz in own], instrument.mz)
    channels = np.union1d(
        used_channels(slices, 1), np.append(np.flatnonzero(compounds.spectra.any(0)), listed[listed >= 0])
    )
    fit = with_located(empty_fit(slices, instrument, channels, noise), compounds.on_channels(channels), False)
    fit = refine(_with_first_step(fit), _BEFORE_NOISE - 1)
    fit = with_own_isotopologues(fit, watched)
    if noise is None:
        fit = with_noise(fit, (instrument.noise_floor, instrument.noise_gain))
    return measurements_of(refine(fit, _AFTER_NOISE), slices, channels, watched)


def _with_first_step(fit: Fit) -> Fit:
    """Look-alikes keep their places until each has its own height."""
    compounds = fit.compounds
    share = np.where(compounds.look_alikes().any(1), _HELD, 1)[:, None]
    held = replace(compounds, spreads=share * compounds.spreads, shared_spreads=share * compounds.shared_spreads)
    return replace(refine(replace(fit, compounds=held), 1), compounds=compounds)
