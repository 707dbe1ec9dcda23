"""The targets' readings in all runs, as tables."""

from collections.abc import Sequence

import numpy as np

from flexp2_cli.records.quantification import Target
from flexp2_cli.records.targets import TargetReading, TargetResults


def results_of(rows: Sequence[Target], readings: Sequence[Sequence[TargetReading]]) -> TargetResults | None:
    """`readings` are those of each run, which may lack some."""
    if not rows:
        return None
    ion_rows = np.array([t for t, row in enumerate(rows) for _ in row.listed_ions], int)
    ion_mz = np.array([mz for row in rows for mz in row.listed_ions], float)
    places = {row.peak: t for t, row in enumerate(rows)}
    areas, errors = np.full((2, len(readings), len(ion_mz)), np.nan)
    limits = np.full((len(readings), len(rows)), np.nan)
    off_time, unlike = np.zeros((2, len(readings), len(rows)), bool)
    for k, own in enumerate(readings):
        for one in own:
            t = places[one.peak]
            areas[k, ion_rows == t], errors[k, ion_rows == t] = one.ion_areas, one.ion_errors
            limits[k, t], off_time[k, t], unlike[k, t] = one.detection_limit, one.off_time, one.unlike
    return TargetResults(tuple(rows), ion_rows, ion_mz, areas, errors, limits, off_time, unlike)


def readings_in(results: TargetResults | None, k: int, rows: Sequence[Target]) -> list[TargetReading]:
    """What a table knows of these `rows` in one of its runs. An ion that was not listed then has no area."""
    places = {row.peak: t for t, row in enumerate(results.rows)} if results else {}
    found = []
    for row in rows:
        if results and (t := places.get(row.peak)) is not None:
            columns = {mz: i for i, mz in enumerate(results.ion_mz.tolist()) if results.ion_rows[i] == t}
            chosen = [columns.get(mz, -1) for mz in row.listed_ions]
            areas, errors = (
                tuple(np.append(one[k], np.nan)[chosen]) for one in (results.ion_areas, results.ion_errors)
            )
            checks = float(results.detection_limits[k, t]), bool(results.off_time[k, t]), bool(results.unlike[k, t])
            found.append(TargetReading(row.peak, np.nan, areas, errors, *checks))
    return found
