"""Which runs have their masses corrected before binning, and telling the user so."""

from collections.abc import Sequence
from dataclasses import replace

from flexp2_cli.records.mass_scale import ANCHOR_MZ, MassScale
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings
from flexp2_cli.wording import first_few

HIGH_MZ = 300.0  # where the error is quoted beside that at the anchor; most methods scan this far
_NAMED_SAMPLES = 3


def scale_used(run: Run, settings: BinSettings) -> MassScale:
    """Channels narrower than a unit are for exact masses, which a line through nominal ones would spoil."""
    if settings.correct_masses and settings.width >= 1:
        return run.mass_scale
    return replace(run.mass_scale, corrected=False)


def correction_notes(samples: Sequence[str], scales: Sequence[MassScale]) -> tuple[str, ...]:
    """One line for all corrected runs, or none."""
    corrected = {sample: scale for sample, scale in zip(samples, scales, strict=True) if scale.corrected}
    if not corrected:
        return ()
    names = first_few(list(corrected), _NAMED_SAMPLES)
    low, high = (_spread([scale.error_at(mz) for scale in corrected.values()]) for mz in (ANCHOR_MZ, HIGH_MZ))
    return (
        f"{names}: The mass scale is off by {low} at m/z {ANCHOR_MZ:g} and {high} at {HIGH_MZ:g}; it is corrected.",
    )


def _spread(errors: Sequence[float]) -> str:
    least, most = f"{min(errors):+.2f}", f"{max(errors):+.2f}"
    return least if least == most else f"{least} to {most}"
