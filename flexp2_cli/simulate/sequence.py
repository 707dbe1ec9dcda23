"""A simulated injection sequence: blanks, standards, samples in two groups, pooled QCs and checks."""

from collections.abc import Iterator

import numpy as np

from flexp2_cli.records.quantification import EVERY_COMPOUND, Injection
from flexp2_cli.records.simulation import Design
from flexp2_cli.simulate.settings import SimulationSettings

_LOWEST, _HIGHEST, _TYPICAL = 2.0, 200.0, 30.0  # the standards' range, and what a sample holds
_CHECKS = (10.0, 100.0)
_SAMPLES_PER_QC = 3
_EFFECT = 2.0  # by which the second group has more of every third compound
_INJECTION_ERROR = 0.01  # relative
_BATCH_SPREAD = 0.15  # of the logarithm of the sensitivity


def design_sequence(rng: np.random.Generator, settings: SimulationSettings) -> tuple[Design, np.ndarray]:
    """Also the K x P amounts that reach the detector, relative to those of a typical sample."""
    rows = [
        (kind, level, str(batch + 1), place)
        for batch in range(settings.batches)
        for place, (kind, level) in enumerate(_batch(settings, with_standards=batch == 0))
    ]
    kinds, levels, batches, places = map(np.array, zip(*rows, strict=True))
    is_sample = kinds == "sample"
    is_treated = is_sample & (np.cumsum(is_sample) % 2 == 0)
    truth = _TYPICAL * rng.lognormal(0, settings.variation, (len(rows), settings.compounds))
    truth[is_treated, ::3] *= _EFFECT
    truth[~is_sample] = levels[~is_sample, None]
    truth[kinds == "qc"] = truth[is_sample].mean(0)
    standard = settings.compounds // 2 if settings.standards and settings.compounds > 1 else None
    if standard is not None:
        truth[:, standard] = _TYPICAL
    injections = tuple(
        Injection(
            sample="",
            type=kind,
            group=("treated" if is_treated[k] else "control") if is_sample[k] else "",
            batch=batch,
            order=k + 1,
            levels={EVERY_COMPOUND: level} if level else {},
        )
        for k, (kind, level, batch, _) in enumerate(rows)
    )
    return Design(injections, truth, standard), truth / _TYPICAL * _sensitivities(rng, settings, batches, places)


def _batch(settings: SimulationSettings, with_standards: bool) -> Iterator[tuple[str, float]]:
    if settings.standards:
        levels = np.geomspace(_HIGHEST, _LOWEST, settings.standards)[::-1] if with_standards else ()
        yield "blank", 0.0
        yield from (("standard", float(f"{level:.2g}")) for level in levels)
        yield from [("blank", 0.0)] * with_standards
    for number in range(settings.samples):
        yield from [("qc", 0.0)] * (number % _SAMPLES_PER_QC == 0)
        yield "sample", 0.0
    yield "qc", 0.0
    yield from (("check", level) for level in _CHECKS if settings.standards)


def _sensitivities(
    rng: np.random.Generator, settings: SimulationSettings, batches: np.ndarray, places: np.ndarray
) -> np.ndarray:
    """K x P. It falls steadily through each batch, and cleaning the source brings most of it back."""
    sensitivities = rng.lognormal(0, _INJECTION_ERROR, (len(places), 1)) * np.ones(settings.compounds)
    for batch in dict.fromkeys(batches):
        rows = batches == batch
        losses = settings.sensitivity_loss * (1 - settings.loss_spread * rng.random(settings.compounds))
        start = rng.lognormal(0, _BATCH_SPREAD) * rng.lognormal(0, _BATCH_SPREAD * settings.loss_spread**2, len(losses))
        sensitivities[rows] *= start * (1 - np.outer(places[rows] / places[rows].max(), losses))
    return sensitivities
