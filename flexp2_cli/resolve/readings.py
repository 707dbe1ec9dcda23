"""What a fitted interval keeps of its readings, from which the report's traces are cut."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.records.measurement import Background, Measurement
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.traces import Components, FittedReadings
from flexp2_cli.resolve.view import Component, Measured


def refined_readings(slices: Slices, measured: Measured, places: Sequence[int | None]) -> FittedReadings:
    instrument, compounds = measured.summary.instrument, measured.summary.compounds
    components = Components(instrument, compounds.spectra, compounds.widths)
    return FittedReadings(slices, components, tuple(measured.measurements), tuple(places))


def with_plain_factors(readings: FittedReadings, factors: Sequence[Component]) -> FittedReadings:
    """The plain methods' areas come from their own factors. Those that are no compound make the background."""
    peaks = sorted((one for one in factors if one.compound is not None), key=lambda one: one.compound or 0)
    others, size = [one for one in factors if one.compound is None], len(readings.slices.mz)
    offsets = np.cumsum([0, *map(len, readings.slices.times)])

    def measurement(found: Measurement, scans: slice) -> Measurement:
        count = scans.stop - scans.start
        levels = sum((np.outer(one.elution[scans], one.spectrum) for one in others), np.zeros((count, size)))
        return replace(
            found,
            spans=np.tile([0, count], (len(peaks), 1)),
            profiles=np.ravel([one.elution[scans] for one in peaks]),
            background=Background(np.arange(count), levels.astype(np.float32)),
        )

    return replace(
        readings,
        components=replace(readings.components, spectra=np.reshape([one.spectrum for one in peaks], (-1, size))),
        measurements=tuple(map(measurement, readings.measurements, map(slice, offsets[:-1], offsets[1:]))),
    )
