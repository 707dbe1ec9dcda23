"""What is wrong with a run's data, in the same words wherever it is told."""

from collections.abc import Sequence

import numpy as np

from flexp2_cli.records.run import Run

SATURATED = "The detector was saturated"
MISSING = "Scans are missing"
_LISTED = 3


def saturation_note(where: str) -> str:
    return f"{SATURATED} {where}. Those readings are left out, so the largest areas are less certain."


def gap_places(gaps: np.ndarray) -> str:
    """In minutes, from seconds."""
    return some([f"{start / 60:.3f}:{end / 60:.3f}" for start, end in gaps])


def gap_notes(gaps: np.ndarray) -> list[str]:
    """One line for all the gaps of a run, or none. They are in seconds."""
    places = gap_places(gaps)
    return [f"{MISSING} at {places} min, or the detector was off. Peaks in a gap get an empty cell."] * bool(places)


def own_gaps(run: Run, usual_span: tuple[float, float]) -> np.ndarray:
    """Without a detector that was off at the start or the end of all runs, as methods often have it."""
    slack = 0.01 * (usual_span[1] - usual_span[0])
    return run.gaps[(run.gaps[:, 1] > usual_span[0] + slack) & (run.gaps[:, 0] < usual_span[1] - slack)]


def typical_span(runs: Sequence[Run]) -> tuple[float, float]:
    """Of two middle runs the wider counts, so that one aborted run of two is not taken for typical."""
    starts, ends = np.sort([run.measured_span for run in runs], axis=0).T
    return float(starts[(len(runs) - 1) // 2]), float(ends[len(runs) // 2])


def some(items: Sequence[str]) -> str:
    return ", ".join([*items[:_LISTED], *["..."] * (len(items) > _LISTED)])
