"""The compounds as `calibration/` of a stored model gives them, and the list that such a model stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.parafac2.data import unpad
from flexp2_cli.records.channels import spectra_on
from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.model import Model, Template
from flexp2_cli.records.shapes import FINE_KNOTS, STORED_KNOTS, Shapes, knot_positions
from flexp2_cli.records.survey import Drift
from flexp2_cli.refine.shape import HEIGHT, outline

_UNMEASURED_MODEL_ERROR = 0.05  # for a model that was stored without, and without its minors
_SHAPE_ERROR = 0.04  # of a shape that is read off stored profiles


def template_of(
    instrument: Instrument, compounds: CompoundList, places: Sequence[int | None], origin: float
) -> Template:
    """Of components at these places in the list, or None for what is no peak. `origin` is the interval's start."""
    is_peak = np.array([place is not None for place in places])
    peaks = compounds.only(np.array([place for place in places if place is not None], int))

    def filled(values: np.ndarray, other: float = 0.0) -> np.ndarray:
        table = np.full((len(places), *values.shape[1:]), other)
        table[is_peak] = values
        return table

    grid, outlines = outline(peaks.flanks, peaks.ends)
    coarse, fine = (
        filled(np.reshape([np.interp(knot_positions(knots), grid, one) for one in outlines], (-1, knots)))
        for knots in (STORED_KNOTS, FINE_KNOTS)
    )
    shapes = Shapes(
        is_peak=is_peak,
        centres=filled(peaks.times - origin),
        widths=filled(peaks.widths, instrument.width),
        curves=coarse,
        own_variances=filled(peaks.spreads**2).T,
        common_variances=np.array([instrument.drift_error**2, 0, 0]),
        looseness=filled(peaks.shape_errors),
        typical_heights=filled(peaks.tallest / instrument.unit),
    )
    return Template(
        shapes=shapes,
        unit=instrument.unit,
        noise_floor=instrument.noise_floor,
        noise_gain=instrument.noise_gain,
        channel_variances=np.zeros(len(instrument.mz)),
        usual_surprise=np.nan,
        mz_span=instrument.mz[[0, -1]].astype(float),
        fine_curves=fine,
        leeways=filled(peaks.model_errors),
        threshold=instrument.threshold,
        channel_floors=np.zeros(len(instrument.mz)),
        mixing_errors=np.zeros((len(places), len(places))),
    )


def stored_instrument(models: Sequence[Model], mz: np.ndarray, width: float, drift_error: float) -> Instrument:
    """What these intervals of one study say of its runs."""
    templates = [model.calibration for model in models if model.calibration]
    unit, (low, high) = max(one.unit for one in templates), templates[0].mz_span
    terms = [(one.noise_floor * (one.unit / unit) ** 2, one.noise_gain * one.unit / unit) for one in templates]
    thresholds = [one.threshold * one.unit / unit for one in templates if one.threshold is not None]
    floor, gain = np.median(terms, axis=0).tolist()
    lags = models[0].diagnostics.skew * (mz - (low + high) / 2) / (high - low or 1)
    return Instrument(mz, lags, width, drift_error, unit, floor, gain, float(np.median(thresholds or np.sqrt(floor))))


def stored_compounds(model: Model, ids: Mapping[int, str], drifts: Mapping[str, Drift], mz: np.ndarray) -> CompoundList:
    """The components that `ids` names, with shapes that are read off their profiles."""
    from flexp2_cli.refine.guess import read_profiles

    chosen, recorded = list(ids), np.flatnonzero(model.scan_counts)
    offsets, clocks = np.append(0, model.scan_counts[recorded].cumsum()), 60 * model.times[recorded]
    for clock, k in zip(clocks, recorded, strict=True):
        clock[:] = drifts[model.samples[k]].align(clock) if model.samples[k] in drifts else clock
    elution = unpad(model.profiles[recorded][:, :, chosen] * model.amounts[recorded][:, None, chosen], offsets)
    spectra = spectra_on(mz, model.mz, model.spectra[:, chosen].T)
    found, parameters, _ = read_profiles(spectra, elution, unpad(clocks, offsets), offsets, np.inf)
    model_errors = model.calibration and model.calibration.leeways
    return replace(
        found,
        ids=tuple(ids.values()),
        tallest=parameters[:, :, HEIGHT].max(0),
        shape_errors=np.full(len(chosen), _SHAPE_ERROR),
        model_errors=np.full(len(chosen), _UNMEASURED_MODEL_ERROR)
        if model_errors is None
        else np.asarray(model_errors)[chosen],
    )
