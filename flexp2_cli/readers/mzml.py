"""mzML files, through pyteomics."""

import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.names import SECONDS_PER, time_unit
from flexp2_cli.readers.problems import damaged, missing_extra, truncated
from flexp2_cli.readers.scans import BLOCK_POINTS, Block, ScanStream
from flexp2_cli.records.settings import ReadSettings

_UNIT_ACCESSIONS = {"UO:0000010": "s", "UO:0000031": "min", "UO:0000028": "ms"}
_BLOCK_SCANS = 5000


def read_mzml(path: Path, settings: ReadSettings) -> ScanStream:
    notes: list[str] = []
    return ScanStream("mzml", _blocks(path, settings, notes), warnings=notes)


def _blocks(path: Path, settings: ReadSettings, notes: list[str]) -> Iterator[Block]:
    scans: list[tuple[Any, ...]] = []
    points = others = 0
    for spectrum in _spectra(path):
        if spectrum.get("ms level", 1) != 1 or "wavelength array" in spectrum:
            others += 1
            continue
        scans.append(_scan(path, spectrum, settings))
        points += len(scans[-1][1])
        if points > BLOCK_POINTS or len(scans) == _BLOCK_SCANS:
            yield _block(scans)
            scans, points = [], 0
    if scans:
        yield _block(scans)
    if others:
        notes.append(f"{others} spectra that are not MS1 scans were left out.")


def _spectra(path: Path) -> Iterator[dict[str, Any]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            import psims  # noqa: F401 (pyteomics asks for it only later)
            from lxml.etree import LxmlError
            from pyteomics.auxiliary import PyteomicsError
            from pyteomics.mzml import MzML
    except ImportError:
        raise missing_extra(path, "an mzML file", "mzml") from None
    # Left alone, pyteomics downloads the PSI-MS vocabulary. It wants only types, and tries numbers anyway.
    vocabulary: dict[str, Any] = defaultdict(lambda: SimpleNamespace(relationship=(), name=None))
    with path.open("rb") as stream:
        stream.seek(max(0, stream.seek(0, 2) - 4096))
        if not stream.read().rstrip().endswith((b"</mzML>", b"</indexedmzML>")):
            raise truncated(path, "before its closing tag")
        stream.seek(0)
        try:
            with warnings.catch_warnings(action="ignore"):
                yield from MzML(stream, use_index=False, read_schema=False, cv=vocabulary)
        except (LxmlError, PyteomicsError, zlib.error, ValueError, LookupError, TypeError, AttributeError) as error:
            raise damaged(path, f"its mzML cannot be read ({str(error)[:100]})") from None


def _scan(path: Path, spectrum: dict[str, Any], settings: ReadSettings) -> tuple[Any, ...]:
    """Seconds, masses, intensities and the declared range."""
    name = f"spectrum {str(spectrum.get('id'))[:40]!r}"
    try:
        scan = spectrum["scanList"]["scan"][0]
        time = scan["scan start time"]
        written_unit = str(time.unit_info)
        windows = scan.get("scanWindowList", {}).get("scanWindow", [])
        limits = [float(window[f"scan window {side} limit"]) for window in windows for side in ("lower", "upper")]
        masses, intensities = (np.asarray(spectrum.get(f"{kind} array", ()), float) for kind in ("m/z", "intensity"))
        time, length = float(time), int(spectrum.get("defaultArrayLength", len(masses)))
    except (LookupError, ValueError, TypeError, AttributeError):
        raise damaged(path, f"{name} has no readable scan time or m/z range") from None
    if not masses.shape == intensities.shape == (length,):
        raise Flexp2Error(
            f"{path}: the arrays of {name} do not have the {length:,} points that it declares. "
            "Convert the run again, without numpress compression."
        )
    unit = _UNIT_ACCESSIONS.get(written_unit) or time_unit(written_unit) or settings.time_unit
    if unit is None:
        raise Flexp2Error(f"{path} does not say whether its times are minutes or seconds. Give --time-unit.")
    return time * SECONDS_PER[unit], masses, intensities, (min(limits, default=np.nan), max(limits, default=np.nan))


def _block(scans: list[tuple[Any, ...]]) -> Block:
    times, masses, intensities, ranges = zip(*scans, strict=True)
    sizes = np.array([len(scan) for scan in masses])
    return Block(np.array(times), sizes, np.concatenate(masses), np.concatenate(intensities), ranges=np.array(ranges))
