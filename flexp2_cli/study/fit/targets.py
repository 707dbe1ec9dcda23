"""The rows of a table of compounds that belong to one interval. A script may give every interval the same table."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from flexp2_cli.identify.search import References
from flexp2_cli.identify.sought import sought_among
from flexp2_cli.readers.tables.compound_table import read_compounds
from flexp2_cli.records.model import Model
from flexp2_cli.records.settings import QuantifySettings
from flexp2_cli.records.targets import Sought
from flexp2_cli.study.shared.concentrations import Request, quantified


class IntervalTargets(NamedTuple):
    sought: tuple[Sought, ...]
    request: Request

    def with_responses(self, model: Model) -> Model:
        return quantified(model, replace(self.request, warnings=())) if self.sought else model


def targets_in(interval: tuple[float, float], path: str | None, references: References) -> IntervalTargets:
    warnings: list[str] = []
    listed = sought_among(read_compounds(Path(path), warnings), references, path) if path else ()
    inside = [one for one in listed if interval[0] <= one.target.retention_time <= interval[1]]
    if path and not inside:
        warnings.append(f"No row of {path} has a time within the interval, so it has no target.")
    names = {one.target.name for one in inside}
    # Peaks are those of another result, and an internal standard elsewhere is not fitted here.
    sought = tuple(
        replace(one, target=replace(one.target, peak="", internal_standard=own * (own in names)))
        for one in inside
        for own in [one.target.internal_standard]
    )
    targets = tuple(one.target for one in sought)
    return IntervalTargets(sought, Request(QuantifySettings(compounds=path), None, targets, tuple(warnings)))
