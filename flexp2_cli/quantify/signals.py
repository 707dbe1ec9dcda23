"""What each target is measured by: its whole area, or that of its quantifier."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexp2_cli.quantify.runs import Peaks
from flexp2_cli.records.quantification import Flag, Target
from flexp2_cli.records.targets import TargetResults
from flexp2_cli.tuning import DETECTED
from flexp2_cli.wording import first_few

_LISTED = 5


@dataclass(frozen=True)
class IonSignal:
    """K each; NaN where it was not measured."""

    areas: np.ndarray
    errors: np.ndarray


def ion_signals(fitted: TargetResults | None, target: Target) -> dict[float, IonSignal]:
    """By m/z, those of its listed ions that the fit measured one by one."""
    if fitted is None:
        return {}
    rows = [t for t, row in enumerate(fitted.rows) if row.peak == target.peak]
    own = np.flatnonzero(np.isin(fitted.ion_rows, rows))
    return {
        mz: IonSignal(fitted.ion_areas[:, i], np.nan_to_num(fitted.ion_errors[:, i]))
        for mz in target.listed_ions
        for i in own[np.isclose(fitted.ion_mz[own], mz)]
    }


def as_measured(peaks: Peaks, targets: Sequence[Target], fitted: TargetResults | None) -> Peaks:
    """With the fit's limits and its verdicts on identity, and a quantifier's area in place of its compound's."""
    areas, errors, below = peaks.areas.copy(), peaks.errors.copy(), peaks.below_detection.copy()
    limits, identity = np.where(errors > 0, DETECTED * errors, np.nan), np.zeros(areas.shape, np.int32)
    rows = {row.peak: t for t, row in enumerate(fitted.rows)} if fitted else {}
    for target in targets:
        p = peaks.ids.index(target.peak)
        if fitted and (t := rows.get(target.peak)) is not None:
            limits[:, p] = fitted.detection_limits[:, t]
            identity[fitted.unlike[:, t], p] |= Flag.ION_RATIO
            identity[fitted.off_time[:, t], p] |= Flag.RETENTION_TIME
            below[:, p] |= fitted.unlike[:, t]
        if np.isnan(target.quantifier):
            continue
        share = peaks.share_of(target.quantifier, p)
        if (ion := ion_signals(fitted, target).get(target.quantifier)) is None:
            for cells in (areas, errors, limits):
                cells[:, p] *= share or np.nan
        else:
            # The compound may be there without this ion, as it is without its label.
            below[:, p] |= ion.areas <= np.minimum(DETECTED * ion.errors, limits[:, p])
            areas[:, p], errors[:, p] = ion.areas, ion.errors
            limits[:, p] = np.maximum(share * limits[:, p], DETECTED * ion.errors)
        below[:, p] &= np.isfinite(areas[:, p])
    return replace(
        peaks, areas=areas, errors=np.nan_to_num(errors), below_detection=below, limits=limits, identity=identity
    )


def signal_warnings(measured: Peaks, targets: Sequence[Target], fitted: TargetResults | None) -> Iterator[str]:
    unmeasured = []
    for target in targets:
        is_empty = np.isnan(measured.areas[:, measured.ids.index(target.peak)]).all()
        if np.isfinite(target.quantifier) and is_empty:
            yield f"{target.name} has no area at its quantifier m/z {target.quantifier:g}. Choose one of its ions."
        elif {*target.qualifiers, *filter(np.isfinite, [target.quantifier])} - ion_signals(fitted, target).keys():
            unmeasured.append(target.name)
    if unmeasured:
        yield (
            f"The result has no areas of the single ions of {first_few(unmeasured, _LISTED)}. So a quantifier's area "
            "is its share of the whole, and qualifiers cannot be checked. Give `flexp2 run` this table as --compounds."
        )
