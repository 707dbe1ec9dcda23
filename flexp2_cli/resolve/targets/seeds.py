"""Put the targets into a list of compounds. `run` and `fit` differ only in how they learn a window."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple, Protocol

import numpy as np

from flexp2_cli.records.compounds import CompoundList, Instrument
from flexp2_cli.records.targets import Sought
from flexp2_cli.resolve.targets.clues import Clue
from flexp2_cli.resolve.targets.matching import Placement, are_look_alikes, is_far_off, place_targets

_NEIGHBOURS = 8.0  # widths, within which look-alikes may have been taken for one
_ONE_APEX = 1.0  # widths
_OF_THE_CLUSTER = 0.8  # of a spectrum's squared length
_SAME_PEAK = 2.0  # widths


class Seed(NamedTuple):
    """A target that is to be learnt."""

    id: str
    clue: Clue
    time: float
    spread: float
    reach: float


class Bench(Protocol):
    def with_seeds(self, compounds: CompoundList, seeds: Sequence[Seed], settled: set[str]) -> CompoundList:
        """With a compound for each, under its id. The `settled` ones stay as they are."""

    def parts_of(
        self, compounds: CompoundList, place: int, count: int, times: np.ndarray | None
    ) -> CompoundList | None:
        """One compound as several that have its spectrum, about as far apart as the `times`; if the runs allow it."""


class Found(NamedTuple):
    compounds: CompoundList  # in order of time; those that learning has added beside the targets have no id
    sought: tuple[Sought, ...]  # each with the id of its compound as its `peak`
    warnings: list[str]


@dataclass
class _Search:
    compounds: CompoundList
    instrument: Instrument
    bench: Bench
    new_id: Callable[[float, np.ndarray], str]  # from a time and a spectrum
    settled: set[str]  # the ids of compounds that are not to be taken

    def peaks_of(self, clues: Sequence[Clue], placements: Sequence[Placement]) -> list[str]:
        first = self.compounds
        peaks = ["" if one.compound is None else first.ids[one.compound] for one in placements]
        for t, clue in enumerate(clues):
            if peaks[t]:
                self._gather_isotopologues(peaks[t], clue, {*peaks, *self.settled})
        for t in range(len(clues)):
            self._part_look_alikes(t, clues, placements, peaks)
        seeds = {
            t: Seed(self.new_id(clue.time, clue.spectrum), clue, *placements[t][:3])
            for t, clue in enumerate(clues)
            if not peaks[t] and clue.spectrum.any()
        }
        if seeds:
            self.compounds = self.bench.with_seeds(self.compounds, list(seeds.values()), {*peaks, *self.settled} - {""})
        return [self._inherited_id(seeds[t].id, first) if t in seeds else peak for t, peak in enumerate(peaks)]

    def _gather_isotopologues(self, peak: str, clue: Clue, taken: set[str]) -> None:
        """A pattern that differs between runs may have been learnt as several compounds at one apex."""
        compounds, r = self.compounds, self.compounds.ids.index(peak)
        is_part = np.abs(compounds.times - compounds.times[r]) < _ONE_APEX * compounds.widths[r]
        is_part &= (compounds.spectra[:, clue.isotopologues] ** 2).sum(1) > _OF_THE_CLUSTER
        is_part &= np.array([id_ not in taken for id_ in compounds.ids], bool)
        if is_part.any():
            spectra = compounds.spectra.copy()
            spectra[r] += compounds.tallest[is_part] / compounds.tallest[r] @ spectra[is_part]
            spectra[r] /= np.linalg.norm(spectra[r])
            self.compounds = replace(compounds, spectra=spectra).only(~is_part)

    def _part_look_alikes(
        self, t: int, clues: Sequence[Clue], placements: Sequence[Placement], peaks: list[str]
    ) -> None:
        """Isomers that were found as one compound, or of which only one is there."""
        if not peaks[t]:
            return
        r, reach = self.compounds.ids.index(peaks[t]), _NEIGHBOURS * self.instrument.width
        kin = [
            j
            for j, other in enumerate(clues)
            if j == t or (not peaks[j] and abs(other.time - clues[t].time) < reach and are_look_alikes(clues[t], other))
        ]
        kin.sort(key=lambda j: clues[j].time)
        times = np.array([placements[j].time for j in kin])
        if len(kin) > 1 and (parts := self.bench.parts_of(self.compounds, r, len(kin), times)):
            largest = int(parts.tallest.argmax())
            ids = [
                peaks[t] if p == largest else self.new_id(clues[j].time, parts.spectra[p]) for p, j in enumerate(kin)
            ]
            others = self.compounds.only(np.arange(len(self.compounds)) != r)
            self.compounds = others.joined(replace(parts, ids=tuple(ids))).in_order()
            for j, id_ in zip(kin, ids, strict=True):
                peaks[j] = id_

    def _inherited_id(self, own: str, before: CompoundList) -> str:
        """A target that has taken the place of a compound keeps its id."""
        compounds, r = self.compounds, self.compounds.ids.index(own)
        gone = before.only(np.array([id_ not in compounds.ids for id_ in before.ids], bool))
        is_there = np.abs(gone.times - compounds.times[r]) < _SAME_PEAK * compounds.widths[r]
        if not (merits := is_there * (gone.spectra @ compounds.spectra[r] > 0.9) * gone.tallest).any():
            return own
        ids = tuple(gone.ids[merits.argmax()] if id_ == own else id_ for id_ in compounds.ids)
        self.compounds = replace(compounds, ids=ids)
        return ids[r]


def find_targets(
    sought: Sequence[Sought],
    clues: Sequence[Clue],
    compounds: CompoundList,
    instrument: Instrument,
    bench: Bench,
    new_id: Callable[[float, np.ndarray], str],
    is_free: np.ndarray,
) -> Found:
    """All compounds that `is_free` have an id, and only those may be taken."""
    if not sought:
        return Found(compounds, (), [])
    placements, search = (
        place_targets(clues, compounds, is_free, instrument.width),
        _Search(compounds, instrument, bench, new_id, set(compress(compounds.ids, ~is_free))),
    )
    peaks, warnings = search.peaks_of(clues, placements), []
    for one, peak, placement in zip(sought, peaks, placements, strict=True):
        if not peak:  # a time alone is too little to start a compound from
            continue
        r, name, given = search.compounds.ids.index(peak), one.target.name, one.target.retention_time
        rival = "" if placement.rival is None else compounds.ids[placement.rival]
        is_found, remedy = search.compounds.tallest[r] > 0, "give the right id in the column peak"
        if is_found and is_far_off(search.compounds.times[r], placement):
            late = search.compounds.times[r] - 60 * given
            warnings.append(f"{name} is taken to be {peak}, {late:+.1f} s from its time. Correct that, or {remedy}.")
        elif rival in search.compounds.ids and rival not in peaks and (placement.compound is not None or not is_found):
            verdict = (
                f"is taken to be {peak}, but may as well be"
                if is_found
                else "was not found, though it is somewhat like"
            )
            warnings.append(f"{name} {verdict} {rival}. If it is that one, {remedy}.")
    found = tuple(replace(one, target=replace(one.target, peak=peak)) for one, peak in zip(sought, peaks, strict=True))
    return Found(search.compounds, found, warnings)
