"""Retention indices for temperature-programmed runs (van den Dool and Kratz)."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.runs.discover import SampleFile
from flexp2_cli.readers.tables.ladder import is_run, read_ladder
from flexp2_cli.records.library import FIEHN_INDICES, Ladder, Library
from flexp2_cli.records.settings import IdentifySettings, ReadSettings

_SIX_DIGITS = 100_000  # only Fiehn's scale goes this high


def retention_indices(times: np.ndarray, ladder: Ladder | None) -> np.ndarray:
    """Linear in time between neighbouring rungs; NaN outside the ladder."""
    if ladder is None:
        return np.full(len(times), np.nan)
    return np.interp(times, ladder.times, ladder.indices, left=np.nan, right=np.nan)


def load_ladder(settings: IdentifySettings, libraries: Sequence[Library]) -> Ladder | None:
    if settings.alkanes and settings.fames:
        raise Flexp2Error("Indices come from alkanes or from FAMEs, not from both. Leave one of them out.")
    if not (given := settings.alkanes or settings.fames):
        return None
    ladder = _measured(Path(given), bool(settings.fames)) if is_run(Path(given)) else read_ladder(Path(given))
    is_implied = ladder.is_fiehn or any(map(has_fiehn_indices, libraries))
    if not (settings.fames and (settings.fame_scale == "fiehn" or (settings.fame_scale == "auto" and is_implied))):
        return replace(ladder, is_fiehn=ladder.is_fiehn and settings.fame_scale == "auto")
    on_scale = np.isin(ladder.carbons, list(FIEHN_INDICES))
    if on_scale.sum() < 2:
        raise Flexp2Error(f"{given} has fewer than two of Fiehn's FAMEs (C8, C9, and the even ones to C30). Add some.")
    return replace(ladder, carbons=ladder.carbons[on_scale], times=ladder.times[on_scale], is_fiehn=True)


def has_fiehn_indices(library: Library) -> bool:
    return bool(np.sum(library.retention_indices > _SIX_DIGITS) > np.sum(library.retention_indices < _SIX_DIGITS))


def _measured(path: Path, is_fames: bool) -> Ladder:
    from flexp2_cli.identify.ladder_run import ALKANES, FAMES, find_ladder
    from flexp2_cli.readers.runs.load import read_run

    return find_ladder(read_run(SampleFile(path.stem, path), ReadSettings()), FAMES if is_fames else ALKANES)
