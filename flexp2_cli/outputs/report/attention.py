"""What the report opens on: the numbers that a person should look at before signing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flexp2_cli.outputs.common.compounds import Compound, Compounds
from flexp2_cli.records.edits import ACCEPT
from flexp2_cli.records.quantification import Flag, Quantification, flag_words, sequence

# These say where a value lies, or what the user asked for. Nothing has gone wrong.
HARMLESS = Flag.BELOW_DETECTION | Flag.BELOW_LOQ | Flag.BELOW_RANGE | Flag.EXCLUDED
_FAILURES = Flag.FAILED_CHECK | Flag.FAILED_STANDARD
_TOLD_ELSEWHERE = Flag.FAILED_CALIBRATION | Flag.FLAGGED_RUN | Flag.NATIVE_IN_STANDARDS
_LARGE_SHARE, _FEWEST_LARGE = 0.1, 10  # of the rows, by their largest area


class Link(NamedTuple):
    text: str
    compound: int | None = None
    sample: int | None = None
    hint: str = ""


class Concern(NamedTuple):
    title: str
    links: list[Link]
    is_failure: bool = False
    remark: str = ""


def concerns_of(compounds: Compounds, found: Quantification | None, names: Sequence[str]) -> list[Concern]:
    """The gravest first. `names` are the samples' own, as the page shows them."""
    concerns = [
        *(_flagged_values(compounds, found, names) if found else ()),
        *_flagged_runs(compounds, names),
        Concern("Large peaks that are in doubt", _doubtful_peaks(compounds)),
        Concern("Runs in which compounds fit badly", _badly_fitting_runs(compounds, found, names)),
    ]
    return [concern for concern in concerns if concern.links]


def is_folded(row: Compound, found: Quantification | None) -> bool:
    """Left out of the list until it is asked for."""
    is_quantified = found is not None and any(target.peak == row.id for target in found.targets)
    return (row.grade == "poor" or bool(row.origin)) and not (row.is_target or row.edits or is_quantified)


def first_shown(compounds: Compounds, found: Quantification | None, concerns: Sequence[Concern]) -> Link | None:
    """A flagged concentration, a quantified compound, a large peak in doubt, or the largest of the best grade."""
    rows, sizes = compounds.rows, np.nansum(compounds.areas, axis=0)
    links = [link for concern in concerns for link in concern.links if link.compound is not None]
    if found and found.curves:
        tonight = _latest_first(found)[0] if any(run.sheet for run in found.injections) else None
        first = Link("", [row.id for row in rows].index(found.analytes[0].peak), tonight)
        return next((link for link in links if link.sample is not None), first)
    if links or not rows:
        return next(iter(links), None)
    keep = found.quality.keep if found else np.ones(len(rows), bool)
    standing = [(not is_folded(row, found), {"good": 3, "doubtful": 2, "poor": 1}.get(row.grade, 0)) for row in rows]
    return Link("", max(range(len(rows)), key=lambda p: (keep[p], standing[p], sizes[p])))


def _latest_first(found: Quantification) -> list[int]:
    """The runs of tonight's sheet, and then those of earlier nights."""
    return sorted(sequence(found.injections).tolist(), key=lambda k: found.injections[k].sheet)


def _flagged_values(compounds: Compounds, found: Quantification, names: Sequence[str]) -> Iterator[Concern]:
    places, order = {row.id: p for p, row in enumerate(compounds.rows)}, _latest_first(found)
    flags, analytes = found.concentrations.flags[order], found.analytes
    for flag in sorted(~(HARMLESS | _TOLD_ELSEWHERE), key=lambda flag: flag not in _FAILURES):
        links = [
            Link(f"{analytes[t].name} in {names[order[k]]}", places[analytes[t].peak], order[k])
            for k, t in np.argwhere(flags & flag)
        ]
        words = flag_words(flag).replace("_", " ")
        yield Concern(words.capitalize() if flag in _FAILURES else f"Flagged {words}", links, flag in _FAILURES)


def _flagged_runs(compounds: Compounds, names: Sequence[str]) -> Iterator[Concern]:
    links = defaultdict(list)
    for k, flag in enumerate(compounds.sample_flags):
        if flag:
            links[flag].append(Link(names[k], sample=k, hint=flag))
    if len(links) > 3:
        yield Concern("Flagged runs", [link for own in links.values() for link in own])
    else:
        yield from (Concern("Flagged runs", own, remark=flag) for flag, own in links.items())


def _doubtful_peaks(compounds: Compounds) -> list[Link]:
    sizes = np.fmax.reduce(compounds.areas * ~compounds.below_detection, axis=0, initial=0)
    rows = [(p, compounds.rows[p]) for p in np.argsort(-sizes, kind="stable").tolist()]
    rows = [(p, row) for p, row in rows if row.grade and not row.origin and sizes[p] > 0]
    return [
        Link(f"{row.id} {row.name}".strip(), p, hint=f"{row.grade}: {row.reason}")
        for p, row in rows[: max(round(_LARGE_SHARE * len(rows)), _FEWEST_LARGE)]
        if row.grade != "good" and ACCEPT not in row.edits
    ]


def poor_fit_counts(compounds: Compounds) -> np.ndarray:
    """For each sample, of the rows that are compounds."""
    return compounds.poor_fit[:, np.array([bool(row.grade) for row in compounds.rows], bool)].sum(axis=1)


def _badly_fitting_runs(compounds: Compounds, found: Quantification | None, names: Sequence[str]) -> list[Link]:
    counts = poor_fit_counts(compounds)
    return [
        Link(f"{names[k]} ({counts[k]})", sample=k)
        for k in np.argsort(-counts, kind="stable").tolist()
        if counts[k] and not compounds.sample_flags[k] and not (found and found.injections[k].type == "blank")
    ]
