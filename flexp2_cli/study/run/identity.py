"""Ids last. A compound that is found again gets its old id, and no id is ever given to another compound."""

from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.prepare.drift import estimate_drift
from flexp2_cli.records.channels import spectra_on
from flexp2_cli.records.compounds import CompoundList, FormerCompounds
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.survey import IonPeaks, Landmarks

_SAME_SPECTRUM = 0.85  # cosine
_SAME_TIME = 1.5  # widths


@dataclass(frozen=True)
class IdMaker:
    mz: np.ndarray
    taken: set[str]

    def __call__(self, time: float, spectrum: np.ndarray) -> str:
        """From seconds, and the base peak."""
        stem = f"rt{time / 60:.2f}_mz{self.mz[spectrum.argmax()]:g}"
        id_ = next(
            one for one in (stem, *(f"{stem}_{n}" for n in range(2, len(self.taken) + 2))) if one not in self.taken
        )
        self.taken.add(id_)
        return id_


def formers_of(table: PeakTable, landmarks: Landmarks) -> FormerCompounds:
    """All compounds that a stored study has or has had, on the axis of these `landmarks`."""
    if table.model:
        learnt = table.model.compounds if table.learnt is None else table.learnt
        own = learnt.only(~learnt.is_fresh)
        formers = FormerCompounds(own.ids, own.times, own.widths, table.model.instrument.mz, own.spectra)
    else:
        apexes = [drift.align(60 * row) for drift, row in zip(table.drifts, table.apex_times, strict=False)]
        times = np.ma.median(np.ma.masked_invalid(apexes), axis=0).filled(np.nan) if apexes else np.nan
        times = np.where(np.isnan(times), 60 * table.retention_times, times)
        formers = FormerCompounds(table.ids, times, np.full(len(times), landmarks.width), table.mz, table.spectra.T)
    formers = _joined(formers, table.former) if table.former else formers
    if table.landmarks is None or np.array_equal(table.landmarks.times, landmarks.times):
        return formers
    old, order = table.landmarks, np.argsort(table.landmarks.times, kind="stable")
    heights, flanks = old.heights[order], np.zeros(len(order))
    marks = IonPeaks(old.times[order], old.mz[order], heights, heights, flanks, flanks, old.width)
    return replace(formers, times=estimate_drift(marks, landmarks).align(formers.times))


def with_ids(
    compounds: CompoundList, is_listed: np.ndarray, minutes: np.ndarray, mz: np.ndarray, formers: FormerCompounds | None
) -> tuple[CompoundList, FormerCompounds | None]:
    """Each listed compound gets an id, from its time in `minutes` and its base peak. Also those that are not in use."""
    ids, nameless = list(compounds.ids), [r for r, id_ in enumerate(compounds.ids) if not id_ and is_listed[r]]
    formers = formers and _without(formers, set(ids))
    if formers:
        for r, id_ in zip(nameless, _found_again(compounds.only(np.array(nameless, int)), mz, formers), strict=True):
            ids[r] = id_
    new_id = IdMaker(mz, {*ids, *(formers.ids if formers else ())})
    for r in (r for r in nameless if not ids[r]):
        ids[r] = new_id(60 * minutes[r], compounds.spectra[r])
    return replace(compounds, ids=tuple(ids)), formers and _without(formers, set(ids))


def _found_again(compounds: CompoundList, mz: np.ndarray, formers: FormerCompounds) -> list[str]:
    """The best pairs first; "" for a compound that is new."""
    likeness = compounds.spectra @ _on_channels(formers, mz).T
    apart = np.abs(compounds.times[:, None] - formers.times) / np.maximum(compounds.widths[:, None], formers.widths)
    rows, columns = np.nonzero((likeness > _SAME_SPECTRUM) & (apart < _SAME_TIME))
    ids, merits = [""] * len(compounds), likeness[rows, columns] - 0.05 * apart[rows, columns] ** 2
    for pair in np.argsort(-merits, kind="stable"):
        if not ids[rows[pair]] and formers.ids[columns[pair]] not in ids:
            ids[rows[pair]] = formers.ids[columns[pair]]
    return ids


def _on_channels(formers: FormerCompounds, mz: np.ndarray) -> np.ndarray:
    spectra = spectra_on(mz, formers.mz, formers.spectra.astype(np.float32))
    return spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-30)


def _joined(one: FormerCompounds, other: FormerCompounds) -> FormerCompounds:
    mz = np.union1d(one.mz, other.mz)
    times, widths = np.append(one.times, other.times), np.append(one.widths, other.widths)
    return FormerCompounds(
        one.ids + other.ids, times, widths, mz, np.vstack([_on_channels(one, mz), _on_channels(other, mz)])
    )


def _without(formers: FormerCompounds, ids: set[str]) -> FormerCompounds | None:
    rows = [r for r, id_ in enumerate(formers.ids) if id_ not in ids]
    kept = tuple(formers.ids[r] for r in rows)
    return (
        FormerCompounds(kept, formers.times[rows], formers.widths[rows], formers.mz, formers.spectra[rows])
        if rows
        else None
    )
