"""What `identify` and `quantify` added to a study stays when it is run again. Compounds are matched by their ids."""

from collections.abc import Sequence
from dataclasses import fields, replace
from operator import attrgetter

import numpy as np

from flexp2_cli.identify.naming import name_compounds, stored_references
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.quantification import Injection
from flexp2_cli.records.settings import QuantifySettings
from flexp2_cli.study.shared.concentrations import Request, quantified
from flexp2_cli.wording import first_few

_LISTED = 3


def with_earlier_names(table: PeakTable, earlier: PeakTable | None) -> PeakTable:
    if table.matches or not earlier or not earlier.matches or earlier.settings.get("named_by_run"):
        return table
    places = {id_: r for r, id_ in enumerate(earlier.ids)}
    is_same = earlier.ids == table.ids and np.array_equal(earlier.spectra, table.spectra)
    if not is_same and (references := stored_references(earlier.matches)):
        return name_compounds(table, references)
    table = replace(table, matches=earlier.matches.for_peaks([places.get(id_) for id_ in table.ids]))
    if new := [id_ for id_ in table.ids if id_ not in places]:
        again = "Run `flexp2 identify` again, or add --library here."
        return _warned(table, f"New compounds have no names yet: {first_few(new, _LISTED)}. {again}")
    return table


def with_earlier_quantities(table: PeakTable, earlier: PeakTable | None) -> PeakTable:
    """With other areas, they are worked out again from the stored sheet and compounds."""
    if not earlier or not (before := earlier.quantification) or earlier.settings.get("quantified_by_run"):
        return table
    if (earlier.samples, earlier.ids) == (table.samples, table.ids) and np.array_equal(
        earlier.areas, table.areas, equal_nan=True
    ):
        return replace(table, quantification=before, sample_flags=earlier.sample_flags)
    again = "Run `flexp2 quantify` again, or add --samples here."
    if lost := [target.name for target in before.targets if target.peak not in table.ids]:
        return _warned(
            table,
            f"The peak of {first_few(lost, _LISTED)} was not found again, so the concentrations are gone. {again}",
        )
    names = {field.name for field in fields(QuantifySettings)}
    settings = QuantifySettings(**{name: value for name, value in before.settings.items() if name in names})
    known = _under_present_names(before.injections, earlier, table)
    listed, last = {one.sample for one in known}, max(known, key=attrgetter("order"))
    new = [name for name in table.samples if name not in listed]
    added = (Injection(name, order=last.order + k + 1, batch=last.batch) for k, name in enumerate(new))
    table = quantified(table, Request(settings), earlier=replace(before, injections=(*known, *added)))
    if gone := [one.sample for one in known if one.type != "sample" and one.sample not in table.samples]:
        table = _warned(
            table, f"The concentrations now go without {first_few(gone, _LISTED)}, which the study has lost. {again}"
        )
    if new:
        late = f"The sample sheet was read before {first_few(new, _LISTED)} came"
        return _warned(table, f"{late}, so each counts as an undiluted sample of the last batch. {again}")
    return table


def _under_present_names(injections: Sequence[Injection], earlier: PeakTable, table: PeakTable) -> list[Injection]:
    """A file that was renamed keeps its row of the sheet."""
    before, now = (dict(zip(one.samples, one.inputs, strict=True)) for one in (earlier, table))
    arrived = {source.sha256: name for name, source in now.items() if name not in before}
    renamed = {name: arrived.get(source.sha256, name) for name, source in before.items() if name not in now}
    return [replace(one, sample=renamed.get(one.sample, one.sample)) for one in injections]


def _warned(table: PeakTable, warning: str) -> PeakTable:
    return replace(table, warnings=(*table.warnings, warning))
