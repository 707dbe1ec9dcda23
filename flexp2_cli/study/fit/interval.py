"""`flexp2 fit`, for the command and for Python alike."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from flexp2_cli.prepare.mass_correction import correction_notes, scale_used
from flexp2_cli.prepare.windows import cut_slices, with_missing_ends
from flexp2_cli.records.model import Model
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings, FitSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.targets import Sought
from flexp2_cli.study.fit.empty_samples import with_empty_samples


def cut_interval(runs: Sequence[Run], interval: tuple[float, float], fit: FitSettings, bins: BinSettings) -> Slices:
    """Apart from the fit, so that a wrong interval is told before the solver is loaded."""
    return cut_slices(with_missing_ends(runs), interval, bins, fit.fewest_scans)


def fit_interval(
    runs: Sequence[Run], slices: Slices, fit: FitSettings, bins: BinSettings, jobs: int, sought: Sequence[Sought] = ()
) -> Model:
    """With a row for every run, also one that recorded too little of the interval to be fitted."""
    from flexp2_cli.resolve.interval import resolve_interval

    samples, scales = tuple(run.sample for run in runs), tuple(scale_used(run, bins) for run in runs)
    model = with_empty_samples(resolve_interval(slices, fit, jobs, sought), samples, scales)
    # A study mentions its corrected runs once, not in every interval.
    warnings = (*correction_notes(samples, scales), *model.warnings)
    return replace(model, warnings=warnings, settings=model.settings | {"bin": asdict(bins)})
