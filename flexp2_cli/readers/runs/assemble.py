"""From a stream of scans to a Run: the same checks and repairs for every format."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_MZ, MAX_POINTS
from flexp2_cli.readers.common.problems import EXPORT_AGAIN
from flexp2_cli.readers.runs.acquisition import declared_program, ends_with_a_stray_ion, mz_reach, sim_program
from flexp2_cli.readers.runs.gaps import detector_off, find_gaps
from flexp2_cli.readers.runs.interleaving import one_series, still_alternates
from flexp2_cli.readers.runs.mass_scale import estimate_mass_scale
from flexp2_cli.readers.runs.scans import Block, Label, ScanStream, join
from flexp2_cli.readers.runs.summary import MAX_SIM_IONS, RunSummary
from flexp2_cli.records.run import Run, within


def assemble_run(sample: str, path: Path, stream: ScanStream, window: tuple[float, float] | None) -> Run:
    summary = RunSummary(path)
    with closing(stream.blocks):  # or a refused file stays open for as long as its error is kept
        block = _collect(stream, summary, window)
    scans = summary.scans()
    order = _one_series(scans, stream, path)
    if stream.in_pieces:
        block = _join_pieces(block, path, stream.warnings)
    kept = within(scans["time"], window)
    block = _select(block, (np.cumsum(kept) - 1)[order[kept[order]]])
    scans = scans.take(order)
    times = scans["time"][np.diff(scans["time"], prepend=-np.inf) > 0]
    if repeats := len(scans) - len(times):
        if len(times) == 1:
            raise Flexp2Error(f"{path} gives the same time for all its scans. {EXPORT_AGAIN}")
        stream.warnings.append(f"{repeats} scans repeat the time of another; scans with one time were averaged.")
    ceiling = summary.ceiling.ceiling(times)
    saturated = _saturated(block, ceiling)
    block = _merge_equal_times(block, average=True)
    run = Run(
        sample=sample,
        path=path,
        format=stream.format,
        times=block.times,
        offsets=np.append(0, np.cumsum(block.sizes)),
        masses=block.masses,
        intensities=block.intensities,
        time_span=(float(times[0]), float(times[-1])),
        mz_span=(float(scans["lowest"].min()), float(scans["highest"].max())),
        saturated=saturated,
        warnings=tuple(stream.warnings),
        ceiling=ceiling,
        mz_census=summary.census[: int(scans["highest"].max()) + 2].copy(),
        mz_reach=mz_reach(scans),
        gaps=find_gaps(scans["time"], detector_off(scans["total"], summary.faintest)),
        polarity=stream.polarity or _polarity(scans["label"].astype(int)),
    )
    run = _with_coverage(run, scans, summary, stream.listed_mz)
    return (
        run if _has_set_masses(run, stream.listed_mz) else replace(run, mass_scale=estimate_mass_scale(summary.masses))
    )


def _polarity(labels: np.ndarray) -> str:
    found = [label.name.lower() for label in (Label.POSITIVE, Label.NEGATIVE) if np.any(labels & label)]
    return "mixed" if len(found) > 1 else "".join(found)


def _has_set_masses(run: Run, listed_mz: np.ndarray | None) -> bool:
    """SIM ions, and the columns of a table that is binned already, are labels and say nothing about the scale."""
    ranges = np.array([run.mz_span]) if run.program is None else run.program[:, 2:]
    is_binned = listed_mz is not None and np.allclose(np.diff(listed_mz), np.rint(np.diff(listed_mz)))
    return bool(is_binned or np.all(ranges[:, 0] == ranges[:, 1]))


def _collect(stream: ScanStream, summary: RunSummary, window: tuple[float, float] | None) -> Block:
    kept, points = [], 0
    for block in stream.blocks:
        summary.add(block, stream.in_pieces)
        kept.append(_select(block, np.flatnonzero(within(block.times, window))))
        points += len(kept[-1].masses)
        if max(points, 0 if window else stream.points) > MAX_POINTS:
            where, remedy = (" in this interval", "Fit a shorter one, or export") if window else ("", "Export")
            raise Flexp2Error(
                f"{summary.path} holds more than the limit of {MAX_POINTS:,} points{where}. "
                f"{remedy} it centroided or with a threshold."
            )
    if not kept or not (summary.census.any() or stream.listed_mz is not None):
        if kept:
            raise Flexp2Error(
                f"{summary.path} has scans, but no ion in any. If the detector was off, leave the run out."
            )
        raise Flexp2Error(f"{summary.path} holds no mass spectra. {EXPORT_AGAIN}")
    return join(kept)


def _select(block: Block, scans: np.ndarray) -> Block:
    return block if np.array_equal(scans, np.arange(len(block.times))) else block.take_scans(scans)


def _one_series(scans: np.ndarray, stream: ScanStream, path: Path) -> np.ndarray:
    """Positions in order of time, without the scans of another kind that alternate with them."""
    order = np.argsort(scans["time"], kind="stable")
    kept, notes = one_series(scans.take(order))
    order = order[kept]
    stream.warnings += notes
    totals = scans["total"][order]
    if still_alternates(totals[totals > 0]) and np.diff(scans["time"][order]).all():
        raise Flexp2Error(
            f"{path} alternates between kinds of scan, such as SIM and full scans or two polarities, and does not "
            "say which is which. Export one kind alone, or convert the run to mzML."
        )
    if np.any(np.diff(order) < 0):
        stream.warnings.append("Its scans were out of order and have been sorted by time.")
    return order


def _merge_equal_times(block: Block, average: bool) -> Block:
    if np.diff(block.times).all():
        return block
    times, firsts, repeats = np.unique(block.times, return_index=True, return_counts=True)
    sizes = np.add.reduceat(block.sizes, firsts)
    intensities = block.intensities / np.repeat(repeats, sizes) if average else block.intensities
    return Block(times, sizes, block.masses, intensities, block.flagged)


def _join_pieces(block: Block, path: Path, warnings: list[str]) -> Block:
    block = _merge_equal_times(_select(block, np.argsort(block.times, kind="stable")), average=False)
    scan = np.repeat(np.arange(len(block.times)), block.sizes)
    cells = np.sort(scan * float(MAX_MZ + 1) + block.masses, kind="stable")
    repeats = np.bincount(scan[1:][np.diff(cells) == 0], minlength=len(block.times))
    if (doubled := (repeats > 1) & (3 * repeats >= block.sizes)).any():
        raise Flexp2Error(
            f"{path} lists the same m/z values more than once at {block.times[doubled.argmax()] / 60:.4f} min. "
            "Save one sample per file, with enough decimals to tell its scans and masses apart."
        )
    if repeats.any():
        warnings.append(f"{repeats.sum()} points repeat the time and m/z of another and were added to it.")
    return block


def _saturated(block: Block, ceiling: float | None) -> np.ndarray | None:
    saturated = np.zeros(len(block.masses), bool) if ceiling is None else block.intensities == ceiling
    if block.flagged is not None:
        saturated |= block.flagged
    return saturated if saturated.any() else None


def _with_coverage(run: Run, scans: np.ndarray, summary: RunSummary, listed_mz: np.ndarray | None) -> Run:
    """Add what is known about the m/z that were measured."""
    if listed_mz is not None:
        program = _listed_program(np.unique(listed_mz), summary.census)
    else:
        program = sim_program(scans, summary.ion_lists)
        program = declared_program(scans) if program is None else program
    if program is None or ends_with_a_stray_ion(program, summary.census, len(scans)):
        return replace(run, span_is_known=False)
    span = (float(program[:, 2].min()), float(program[:, 3].max()))
    return replace(run, mz_span=span, program=program if len(program) > 1 else None)


def _listed_program(mz: np.ndarray, census: np.ndarray) -> np.ndarray | None:
    """A table's header is a range, a few SIM ions, or just the masses that happened to occur."""
    has_gaps = np.diff(mz).max(initial=0) > 1.5
    if has_gaps and len(mz) <= MAX_SIM_IONS:
        return np.array([(-np.inf, np.inf, ion, ion) for ion in mz])
    if has_gaps and census[(mz + 0.35).astype(int)].all():
        return None
    return np.array([(-np.inf, np.inf, mz[0], mz[-1])])
