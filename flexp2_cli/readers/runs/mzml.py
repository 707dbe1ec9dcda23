"""The spectra of mzML and mzXML files as scans."""

import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.names import SECONDS_PER, time_unit
from flexp2_cli.readers.common.problems import damaged
from flexp2_cli.readers.runs.scans import BLOCK_POINTS, Block, Blocks, Label, ScanStream
from flexp2_cli.readers.runs.xml_file import parsed_spectra
from flexp2_cli.records.settings import ReadSettings

_UNIT_ACCESSIONS = {"UO:0000010": "s", "UO:0000031": "min", "UO:0000028": "ms"}
_MZXML_POLARITIES = {"+": Label.POSITIVE, "-": Label.NEGATIVE}
_BLOCK_SCANS = 5000
_SIM_FILTER = re.compile(r"\bSIM\b")  # in a Thermo filter line, such as "+ c EI SIM ms [73.00]"


class _Scan(NamedTuple):
    seconds: float
    masses: np.ndarray
    intensities: np.ndarray
    declared_range: tuple[float, float]
    label: int


def read_xml_run(path: Path, kind: str, settings: ReadSettings) -> ScanStream:
    """`kind` is mzml or mzxml."""
    stream = ScanStream(kind)
    stream.blocks = _blocks(path, kind, settings, stream.warnings)
    return stream


def _blocks(path: Path, kind: str, settings: ReadSettings, notes: list[str]) -> Blocks:
    scans: list[_Scan] = []
    others: Counter[str] = Counter()
    points, any_scan = 0, False
    for spectrum in parsed_spectra(path, kind):
        level = spectrum.get("ms level", spectrum.get("msLevel", 1))
        if level != 1 or "wavelength array" in spectrum:
            others["UV spectra" if "wavelength array" in spectrum else f"spectra of MS level {level}"] += 1
            continue
        scans.append(_scan(path, spectrum, kind, settings))
        points, any_scan = points + len(scans[-1].masses), True
        if points > BLOCK_POINTS or len(scans) == _BLOCK_SCANS:
            yield _block(scans)
            scans, points = [], 0
    if scans:
        yield _block(scans)
    if not any_scan:
        raise _without_scans(path, others)
    if others:
        notes.append(f"{others.total()} spectra that are not MS1 scans were left out.")


def _without_scans(path: Path, others: Counter[str]) -> Flexp2Error:
    if not others:
        return Flexp2Error(
            f"{path} holds only chromatograms, or nothing: it has no spectra. "
            'If it is a SIM run, convert it again with MSConvert\'s "SIM as spectra" (--simAsSpectra).'
        )
    found = " and ".join(f"{count:,} {what}" for what, count in others.items())
    return Flexp2Error(
        f"{path} has no MS level 1 spectra, only {found}. flexp2 needs full scans or SIM, and cannot use MS/MS. "
        'If the run has them, convert it with MSConvert, with "SIM as spectra" and no filter on the MS level.'
    )


def _scan(path: Path, spectrum: dict[str, Any], kind: str, settings: ReadSettings) -> _Scan:
    name = f"spectrum {str(spectrum.get('id'))[:40]!r}"
    try:
        time, limits, label = _mzml_fields(spectrum) if kind == "mzml" else _mzxml_fields(spectrum)
        written_unit, time = str(getattr(time, "unit_info", None)), float(time)
        masses, intensities = (np.asarray(spectrum.get(f"{kind} array", ()), float) for kind in ("m/z", "intensity"))
        length = int(spectrum.get("defaultArrayLength", spectrum.get("peaksCount", len(masses))))
    except (LookupError, ValueError, TypeError, AttributeError):
        raise damaged(path, f"{name} has no readable scan time or m/z range") from None
    if length == 0 and not (masses.any() or intensities.any()):  # some writers pad an empty scan with one pair
        masses = intensities = np.zeros(0)
    if not masses.shape == intensities.shape == (length,):
        raise damaged(path, f"the arrays of {name} do not have the {length:,} points that it declares")
    unit = _UNIT_ACCESSIONS.get(written_unit) or time_unit(written_unit) or settings.time_unit
    if unit is None:
        raise Flexp2Error(f"{path} does not say whether its times are minutes or seconds. Give --time-unit.")
    declared = min(limits, default=np.nan), max(limits, default=np.nan)
    return _Scan(time * SECONDS_PER[unit], masses, intensities, declared, label)


def _mzml_fields(spectrum: dict[str, Any]) -> tuple[Any, list[float], int]:
    scan = spectrum["scanList"]["scan"][0]
    windows = scan.get("scanWindowList", {}).get("scanWindow", [])
    limits = [float(window[f"scan window {side} limit"]) for window in windows for side in ("lower", "upper")]
    terms = {*spectrum, *scan}
    is_sim = bool({"SIM spectrum", "selected ion monitoring spectrum"} & terms) or _says_sim(scan.get("filter string"))
    polarity = Label.NEGATIVE * ("negative scan" in terms) + Label.POSITIVE * ("positive scan" in terms)
    return scan["scan start time"], limits, Label.SIM * is_sim + polarity


def _mzxml_fields(scan: dict[str, Any]) -> tuple[Any, list[float], int]:
    limits = [float(scan[end]) for end in ("startMz", "endMz") if {"startMz", "endMz"} <= scan.keys()]
    is_sim = _says_sim(scan.get("scanType")) or _says_sim(scan.get("filterLine"))
    return scan["retentionTime"], limits, Label.SIM * is_sim + _MZXML_POLARITIES.get(scan.get("polarity", ""), 0)


def _says_sim(text: Any) -> bool:
    return _SIM_FILTER.search(str(text)) is not None


def _block(scans: list[_Scan]) -> Block:
    times, masses, intensities, ranges, labels = zip(*scans, strict=True)
    sizes, points = np.array([len(scan) for scan in masses]), (np.concatenate(masses), np.concatenate(intensities))
    return Block(np.array(times), sizes, *points, ranges=np.array(ranges), labels=np.array(labels))
