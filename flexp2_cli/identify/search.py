"""Search libraries for resolved spectra."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from flexp2_cli.identify.match_factors import match_factors
from flexp2_cli.identify.retention import retention_indices
from flexp2_cli.identify.shortlist import shortlist
from flexp2_cli.identify.unknowns import Unknowns, first_channels, prepare_unknowns
from flexp2_cli.records.library import Ladder, Library
from flexp2_cli.records.matches import Matches
from flexp2_cli.records.settings import IdentifySettings

SHORTLIST_LENGTH = 300  # entries of each library that are compared in full with each spectrum


@dataclass(frozen=True)
class References:
    settings: IdentifySettings
    libraries: tuple[Library, ...] = ()
    ladder: Ladder | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        own = self.ladder.warnings if self.ladder else ()
        return (*(warning for library in self.libraries for warning in library.warnings), *own)


@dataclass(frozen=True)
class _Hit:
    peak: int
    library: Library
    entry: int
    match: float
    reverse_match: float
    spectrum: np.ndarray


def identify_spectra(
    mz: np.ndarray,
    spectra: np.ndarray,
    retention_times: np.ndarray,
    references: References,
    shortlist_length: int = SHORTLIST_LENGTH,
) -> Matches:
    """`spectra` is n x P and the times are minutes. A spectrum of zeros gets no hit."""
    settings = references.settings
    unknowns = prepare_unknowns(mz, spectra, retention_indices(retention_times, references.ladder))
    found: list[list[_Hit]] = [[] for _ in retention_times]
    for library in references.libraries:
        for peak, entries in enumerate(shortlist(unknowns, library, settings, shortlist_length)):
            found[peak].extend(_best_hits(unknowns, peak, library, entries, settings))
    best = [sorted(hits, key=lambda hit: -hit.match)[: settings.hits] for hits in found]
    return _as_matches(unknowns, best, settings)


def _best_hits(
    unknowns: Unknowns, peak: int, library: Library, entries: np.ndarray, settings: IdentifySettings
) -> Iterator[_Hit]:
    mz, unknown, kind = unknowns.channels, unknowns.spectra[peak], settings.match_factor
    spectra = library.spectra(entries, mz)
    first = np.maximum(first_channels(library, entries, mz), unknowns.first[peak])
    forward = match_factors(mz, unknown, spectra, first, kind)
    best = np.argsort(-forward, kind="stable")[: settings.hits]
    reverse = match_factors(mz, unknown, spectra[best], first[best], kind, reverse=True)
    for entry, match, reverse_match, spectrum in zip(entries[best], forward[best], reverse, spectra[best], strict=True):
        yield _Hit(peak, library, entry, match, reverse_match, spectrum)


def _as_matches(unknowns: Unknowns, best: list[list[_Hit]], settings: IdentifySettings) -> Matches:
    hits = [hit for of_peak in best for hit in of_peak]
    # The tables show whole numbers, and a match shown as 800 must pass a threshold of 800.
    accepted = [found[0] if found and round(found[0].match) >= settings.min_match else None for found in best]
    return Matches(
        names=tuple(hit.library.names[hit.entry] if hit else "" for hit in accepted),
        retention_indices=unknowns.retention_indices,
        hit_peaks=np.array([hit.peak for hit in hits], dtype=int),
        hit_names=tuple(hit.library.names[hit.entry] for hit in hits),
        hit_libraries=tuple(hit.library.source for hit in hits),
        hit_formulas=tuple(hit.library.formulas[hit.entry] for hit in hits),
        hit_cas=tuple(hit.library.cas[hit.entry] for hit in hits),
        hit_match=np.array([hit.match for hit in hits]),
        hit_reverse_match=np.array([hit.reverse_match for hit in hits]),
        hit_retention_indices=np.array([hit.library.retention_indices[hit.entry] for hit in hits]),
        mz=unknowns.channels.astype(float),
        hit_spectra=np.array([hit.spectrum for hit in hits]).reshape(len(hits), len(unknowns.channels)).T,
        threshold=settings.min_match,
        settings=asdict(settings),
    )
