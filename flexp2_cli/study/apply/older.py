"""A result that was stored as separate fits of its intervals becomes one list of compounds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.stored.hdf5 import read_model
from flexp2_cli.records.compounds import ALIGNED, UNALIGNED, StudyModel, no_compounds
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.resolve.template import stored_compounds, stored_instrument
from flexp2_cli.study.shared.folder import model_path


def model_of_fit(model: Model, table: PeakTable) -> StudyModel:
    return _joined([model], table.interval_ids[:1], table)


def model_of_study(table: PeakTable, folder: Path) -> StudyModel:
    used = [one for one in table.intervals if one.id in table.interval_ids]
    models = [read_model(model_path(folder, one.id)) for one in used]
    for outcome, model in zip(used, models, strict=True):
        if model.settings.get("key", "") != outcome.key:
            raise Flexp2Error(
                f"{model_path(folder, outcome.id)} is newer than the table beside it. "
                "Let the `flexp2 run` that writes there finish."
            )
    return _joined(models, [one.id for one in used], table)


def _joined(models: Sequence[Model], interval_ids: Sequence[str], table: PeakTable) -> StudyModel:
    if not all(model.calibration for model in models):
        raise Flexp2Error("The stored model has no calibration group. Fit its interval again.")
    drifts, compounds, misfits = dict(zip(table.samples, table.drifts, strict=False)), no_compounds(len(table.mz)), []
    for model, interval_id in zip(models, interval_ids, strict=True):
        rows = zip(table.components.tolist(), table.ids, table.interval_ids, strict=True)
        ids = {column: id_ for column, id_, where in rows if where == interval_id}
        compounds = compounds.joined(stored_compounds(model, ids, drifts, table.mz))
        misfits += [np.nanmedian(model.diagnostics.sample_misfit)] * len(ids)
    landmarks, order = table.landmarks, np.argsort(compounds.times, kind="stable")
    width = landmarks.width if landmarks else float(np.median(compounds.widths))
    instrument = stored_instrument(
        models, table.mz, width, width * (ALIGNED if landmarks and landmarks.max_drift else UNALIGNED)
    )
    return StudyModel(instrument, compounds.only(order), np.array(misfits)[order])
