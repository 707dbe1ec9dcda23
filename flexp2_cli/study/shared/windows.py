"""A stretch of the common axis in each run, on the study's channels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexp2_cli.prepare.binning import bin_run, unmeasured_cells
from flexp2_cli.prepare.windows import Span, gaps_within, saturated_cells, with_missing_ends, without_gaps
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings
from flexp2_cli.records.slices import Slices
from flexp2_cli.records.survey import Drift
from flexp2_cli.study.shared.cache import CachedRun

MIN_SCANS = 3


@dataclass(frozen=True)
class Piece:
    """Some scans of a run, with all that a worker needs to bin them."""

    run: Run
    drift: Drift
    limits: np.ndarray  # the m/z beyond which it did not measure


@dataclass(frozen=True)
class Placed:
    """A run in a study."""

    run: CachedRun
    drift: Drift
    limits: np.ndarray
    usual_span: Span  # of the study's typical run
    is_odd: bool = False  # unlike the other runs

    def recorded(self, span: Span) -> Span:
        """The seconds in this run."""
        return span[0] + float(self.drift.at(span[0])), span[1] + float(self.drift.at(span[1]))

    def share_of(self, span: Span) -> float:
        """How much of a finite span it recorded."""
        (start, end), (first, last) = self.recorded(span), self.run.header.measured_span
        held = max(start, first), min(end, last)
        return max(held[1] - held[0] - float(np.diff(gaps_within(self.run.header, held)).sum()), 0) / (end - start)

    def read(self, span: Span) -> Piece:
        (run,) = with_missing_ends([without_gaps(self.run.read(self.recorded(span)))], self.usual_span)
        return Piece(run, self.drift, self.limits)


def slices_of(pieces: Sequence[Piece], mz: np.ndarray, bins: BinSettings) -> Slices:
    runs = [piece.run for piece in pieces]
    unmeasured = tuple(unmeasured_cells(piece.run, piece.limits, mz, bins) for piece in pieces)
    return Slices(
        samples=tuple(run.sample for run in runs),
        interval=(min(run.times[0] for run in runs) / 60, max(run.times[-1] for run in runs) / 60),
        mz=mz,
        mz_span=(float(mz[0]), float(mz[-1])),
        times=tuple(run.times for run in runs),
        counts=tuple(bin_run(run, mz, bins) for run in runs),
        saturated=saturated_cells(runs, mz, bins),
        gaps=tuple(run.gaps for run in runs),
        unmeasured=unmeasured if any(cells[:: max(len(cells) // 1000, 1)].any() for cells in unmeasured) else None,
        changes=tuple(map(program_changes, runs)),
        drifts=tuple(piece.drift for piece in pieces),
    )


def with_scans(pieces: Sequence[Piece]) -> list[Piece]:
    return [piece for piece in pieces if len(piece.run.times) >= MIN_SCANS]


def program_changes(run: Run) -> np.ndarray:
    """The seconds at which a SIM or scan program goes on to other ions."""
    starts = np.zeros(0) if run.program is None else np.unique(run.program[:, 0])
    return starts[(starts > run.time_span[0]) & (starts <= run.time_span[1])]
