"""Compounds that a person has merged are still fitted apart, and then added up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexp2_cli.records.compounds import CompoundList, StudyModel
from flexp2_cli.records.measurement import PER_COMPOUND, Measurement
from flexp2_cli.records.targets import TargetReading
from flexp2_cli.resolve.targets.clues import listed_channels


def merged_model(model: StudyModel) -> StudyModel:
    """With one compound for each row."""
    return replace(
        model, compounds=merged_list(model), usual_misfits=model.usual_misfits[is_a_row(model)], merged_into=()
    )


def merged_list(model: StudyModel) -> CompoundList:
    """A compound that others count towards has their spectra too, and keeps its own time."""
    compounds, groups = model.compounds, _groups(model)
    if not groups:
        return compounds
    spectra = compounds.spectra.copy()
    evidence = compounds.evidence.copy()
    pair_evidence = compounds.pair_evidence.copy()
    for group in groups:
        sizes = (compounds.tallest * compounds.widths)[group] + 1e-30
        spectra[group[0]] = sizes / sizes.sum() @ compounds.spectra[group]
        spectra[group[0]] /= np.linalg.norm(spectra[group[0]])
        evidence[group[0]], pair_evidence[group[0]] = evidence[group].max(), 0
    return replace(compounds, spectra=spectra, evidence=evidence, pair_evidence=pair_evidence).only(is_a_row(model))


def merged_measurements(model: StudyModel, measurements: Sequence[Measurement]) -> list[Measurement]:
    """As if they had been made with the `merged_list`."""
    if not (groups := _groups(model)):
        return list(measurements)
    totals = np.zeros(len(model.compounds))
    totals[is_a_row(model)] = merged_list(model).spectra.sum(1)
    return [_merged(one, model, groups, totals) for one in measurements]


def is_a_row(model: StudyModel) -> np.ndarray:
    return np.array([not host for host in model.merged_into or ("",) * len(model.compounds)], bool)


def _groups(model: StudyModel) -> list[np.ndarray]:
    """The places of each host, and of those that were merged into it."""
    hosts = np.array(model.merged_into)
    return [
        np.append(model.compounds.ids.index(host), np.flatnonzero(hosts == host))
        for host in dict.fromkeys(filter(None, model.merged_into))
    ]


def _merged(own: Measurement, model: StudyModel, groups: list[np.ndarray], totals: np.ndarray) -> Measurement:
    columns, is_row = {name: getattr(own, name).copy() for name in (*PER_COMPOUND, "spans")}, is_a_row(model)
    profiles, targets = np.split(own.profiles, own.first_cells[1:]), own.targets
    for group in groups:
        host, spans = group[0], own.spans[group][np.diff(own.spans[group])[:, 0] > 0]
        for name in ("areas", "cut_errors", "edges", "unexplained"):
            columns[name][host] = getattr(own, name)[group].sum(0)
        for name in ("noise_errors", "misfit_errors", "crosstalk_errors"):
            columns[name][host] = np.linalg.norm(getattr(own, name)[group])
        largest = group[np.nan_to_num(own.areas[group]).argmax()]
        columns["apexes"][host], columns["misfits"][host] = own.apexes[largest], own.misfits[largest]
        columns["below_detection"][host] = own.below_detection[group].all()
        if len(spans):
            columns["spans"][host] = span = spans[:, 0].min(), spans[:, 1].max()
            current = own.elution(group, slice(*span)) @ model.compounds.spectra[group].sum(1)
            profiles[host], columns["heights"][host] = (
                current / totals[host],
                current.max() + 0 * columns["areas"][host],
            )
        targets = tuple(_with_parts(one, own, model, group) for one in targets)
    joined = np.concatenate([one for one, is_kept in zip(profiles, is_row, strict=True) if is_kept], dtype=np.float32)
    columns = {name: values[is_row] for name, values in columns.items()}
    return replace(own, **columns, profiles=joined, free_profiles=np.zeros((0, 2)), targets=targets)


def _with_parts(reading: TargetReading, own: Measurement, model: StudyModel, group: np.ndarray) -> TargetReading:
    if reading.peak != model.compounds.ids[group[0]]:
        return reading
    spectra = model.compounds.spectra[group[1:]]
    ions = own.areas[group[1:]] / spectra.sum(1) @ spectra
    added = ions[listed_channels(list(model.watched[reading.peak]), model.instrument.mz)]
    return replace(reading, ion_areas=tuple((reading.ion_areas + added).tolist()))
