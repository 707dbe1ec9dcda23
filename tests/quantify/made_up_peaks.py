"""Peaks and sheets with chosen areas, so that quantifying is tested without any fit."""

import numpy as np

from flexp2_cli.quantify.batch import quantify_batch
from flexp2_cli.quantify.runs import Peaks
from flexp2_cli.records.quantification import Injection, Target, flag_words
from flexp2_cli.records.settings import QuantifySettings

LEVELS = [1.0, 2, 5, 10, 20, 50, 100]


def peaks_of(areas, errors=0.0, times=None, spectra=None):
    areas = np.array(areas, float).reshape(len(areas), -1)
    count = areas.shape[1]
    return Peaks(
        ids=tuple(f"p{p}" for p in range(count)),
        names=("",) * count,
        is_compound=np.ones(count, bool),
        retention_times=np.arange(count, dtype=float) if times is None else np.array(times),
        mz=50.0 + np.arange(count if spectra is None else len(spectra)),
        spectra=np.eye(count) if spectra is None else np.array(spectra, float),
        areas=areas,
        errors=np.broadcast_to(errors, areas.shape),
        below_detection=areas == 0,
        poor_fit=np.zeros(areas.shape, bool),
    )


def sheet_of(*rows):
    """A row is a type, a level for a standard, or a dict of fields."""
    fields = [
        row if isinstance(row, dict) else {"type": row} if isinstance(row, str) else known("standard", row)
        for row in rows
    ]
    return [Injection(f"s{k}", **{"order": k, **own}) for k, own in enumerate(fields)]


def known(kind, level, **more):
    return {"type": kind, "levels": {"*": level}, **more}


def quantify(areas, rows, targets=None, errors=0.0, **settings):
    targets = [Target("x", "p0")] if targets is None else targets
    return quantify_batch(peaks_of(areas, errors), sheet_of(*rows), targets, QuantifySettings(**settings), {})


def flags(found, target=0):
    return [flag_words(bits) for bits in found.concentrations.flags[:, target].tolist()]
