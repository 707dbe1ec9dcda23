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

_APART = 3.0  # widths, from which look-alikes can each have a shape of their own
_ONE_APEX = 1.0  # widths; a label moves the apex by less
_OF_THE_CLUSTER = 0.8  # of a spectrum's squared length
_SAME_PEAK = 2.0  # widths, within which a target may have replaced a compound


class Seed(NamedTuple):
    """A target that is to be learnt."""

    id: str
    clue: Clue
    time: float
    spread: float
    reach: float


class LocalFits(Protocol):
    def with_seeds(self, compounds: CompoundList, seeds: Sequence[Seed], settled: set[str]) -> CompoundList:
        """With a compound for each, under its id. The `settled` ones stay as they are."""

    def parts_of(
        self, compounds: CompoundList, places: np.ndarray, count: int, times: np.ndarray | None
    ) -> CompoundList | None:
        """Some compounds as so many of one shape, about as far apart as the `times`; if the runs allow it."""


class Found(NamedTuple):
    compounds: CompoundList  # in order of time; those that learning has added beside the targets have no id
    sought: tuple[Sought, ...]  # each with the id of its compound as its `peak`
    warnings: list[str]


@dataclass
class _Search:
    compounds: CompoundList
    instrument: Instrument
    fits: LocalFits
    new_id: Callable[[Clue, np.ndarray], str]  # for a target with this spectrum
    settled: set[str]  # the ids of compounds that are not to be taken

    def peaks_of(self, clues: Sequence[Clue], placements: Sequence[Placement]) -> list[str]:
        first = self.compounds
        peaks = ["" if one.compound is None else first.ids[one.compound] for one in placements]
        for t, clue in enumerate(clues):
            if peaks[t]:
                self._gather_isotopologues(peaks[t], clue, {*peaks, *self.settled})
        for kin in _families(clues, self.instrument.width):
            self._part_look_alikes(kin, clues, placements, peaks)
        seeds = {
            t: Seed(self.new_id(clue, clue.spectrum), clue, *placements[t][:3])
            for t, clue in enumerate(clues)
            if not peaks[t] and clue.spectrum.any()
        }
        if seeds:
            self.compounds = self.fits.with_seeds(self.compounds, list(seeds.values()), {*peaks, *self.settled} - {""})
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
        self, kin: list[int], clues: Sequence[Clue], placements: Sequence[Placement], peaks: list[str]
    ) -> None:
        """Isomers that the list has as fewer compounds, or that overlap. Their given distance helps to part them."""
        places = np.sort([self.compounds.ids.index(peaks[t]) for t in kin if peaks[t]]).astype(int)
        members, times = self.compounds.only(places), np.array([placements[t].time for t in kin])
        is_whole = len(members) == len(kin) and np.diff(members.times).min() > _APART * members.widths.max()
        if is_whole or not len(members) or not (parts := self.fits.parts_of(self.compounds, places, len(kin), times)):
            return
        spectrum = members.spectra[clues[kin[0]].likeness(members.spectra).argmax()]
        ids = list(members.ids) if len(members) == len(kin) else [self.new_id(clues[t], spectrum) for t in kin]
        others = self.compounds.only(~np.isin(np.arange(len(self.compounds)), places))
        self.compounds = others.joined(
            replace(parts, ids=tuple(ids), spectra=np.tile(spectrum, (len(kin), 1)))
        ).in_order()
        for t, id_ in zip(kin, ids, strict=True):
            peaks[t] = id_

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


def _families(clues: Sequence[Clue], width: float) -> list[list[int]]:
    """Of two or more look-alikes, each in order of time."""
    families: list[list[int]] = []
    for t in sorted(range(len(clues)), key=lambda t: clues[t].time):
        if (
            family := next((one for one in families if are_look_alikes(clues[one[-1]], clues[t], width)), None)
        ) is None:
            families.append(family := [])
        family.append(t)
    return [one for one in families if len(one) > 1]


def find_targets(
    sought: Sequence[Sought],
    clues: Sequence[Clue],
    compounds: CompoundList,
    instrument: Instrument,
    fits: LocalFits,
    new_id: Callable[[Clue, np.ndarray], str],
    is_free: np.ndarray,
) -> Found:
    """All compounds that `is_free` have an id, and only those may be taken."""
    if not sought:
        return Found(compounds, (), [])
    placements = place_targets(clues, compounds, is_free, instrument.width)
    search = _Search(compounds, instrument, fits, new_id, set(compress(compounds.ids, ~is_free)))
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
        elif (
            rival
            and rival in search.compounds.ids
            and rival not in peaks
            and (placement.compound is not None or not is_found)
        ):
            verdict = (
                f"is taken to be {peak}, but may as well be"
                if is_found
                else "was not found, though it is somewhat like"
            )
            warnings.append(f"{name} {verdict} {rival}. If it is that one, {remedy}.")
        elif not (is_found or len(one.mz) or np.isfinite(one.target.quantifier)):
            warnings.append(
                f"{name} is in no run, so its spectrum is unknown, and in later runs its area will be that of its "
                "listed ions alone. Give it a quantifier, or a library spectrum."
            )
    found = tuple(replace(one, target=replace(one.target, peak=peak)) for one, peak in zip(sought, peaks, strict=True))
    return Found(search.compounds, found, warnings)
