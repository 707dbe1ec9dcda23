"""Simulated mixtures, and how close a model comes to their truth."""

from dataclasses import replace

import numpy as np

from flexp2_cli.records.settings import FitSettings
from flexp2_cli.resolve.interval import resolve_interval
from flexp2_cli.resolve.measure import measure_runs
from flexp2_cli.resolve.summary import tables_of
from flexp2_cli.simulate.settings import SimulationSettings
from flexp2_cli.simulate.study import simulate_study


def mixture(spectra=None, **settings):
    return simulate_study(SimulationSettings(**settings), spectra)


def fit(slices, jobs=1, **settings):
    return resolve_interval(slices, FitSettings(**settings), jobs)


def peaks(model):
    return np.array(model.kinds) == "peak"


def area_errors(model, truth):
    """Per compound, where the model has exactly the true peaks."""
    assert peaks(model).sum() == truth.areas.shape[1], model.kinds
    return np.abs(model.areas[:, peaks(model)] - truth.areas).sum(0) / truth.areas.sum(0)


def edited(slices, change):
    """`change(k, times, counts)` gives each sample's new times and counts."""
    pairs = [change(k, t.copy(), x.copy()) for k, (t, x) in enumerate(zip(slices.times, slices.counts, strict=True))]
    return replace(slices, times=tuple(t for t, _ in pairs), counts=tuple(x for _, x in pairs))


def measured_with(model, slices):
    """New runs, as `apply` measures them: the tables of the model's peaks, and each run's measurement."""
    stored = model.model
    found = [measure_runs(slices.only([k]), stored.instrument, stored.compounds)[0] for k in range(len(slices.samples))]
    columns = [stored.compounds.ids.index(f"C{r + 1}") for r in np.flatnonzero(peaks(model))]
    return {name: table[:, columns] for name, table in tables_of(found, stored.usual_misfits).items()}, found
