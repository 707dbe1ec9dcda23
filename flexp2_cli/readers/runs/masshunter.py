"""Agilent MassHunter .D folders, from the centroids in AcqData/MSPeak.bin.

rainbow reads these too, but cuts the decimals off every intensity, leaves the scans of a truncated file empty, and
does not say which scans are SIM.
"""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_SCAN_POINTS
from flexp2_cli.readers.common.problems import beyond_limit, damaged, truncated
from flexp2_cli.readers.runs.masshunter_index import SPECTRA, read_index
from flexp2_cli.readers.runs.scans import BLOCK_POINTS, Block, Blocks, Label, ScanStream

_POINT_TYPES = {8: ("<f4", "<f4"), 12: ("<f8", "<f4"), 16: ("<f8", "<f8")}  # mass and intensity, by their bytes
_SELECTED_IONS = 2  # as ScanType
_POLARITY_LABELS = ((0, Label.POSITIVE), (1, Label.NEGATIVE))  # by IonPolarity
_SAMPLED_SCANS = 50
_CONVERT = "Convert it to mzML with MSConvert and its filter Peak Picking."


def read_masshunter(peak_file: Path) -> ScanStream:
    stream = ScanStream("masshunter")
    stream.blocks = _blocks(peak_file, stream)
    return stream


def _blocks(path: Path, stream: ScanStream) -> Blocks:
    index = read_index(path.parent)
    if np.any(index["MSLevel"] == 0):
        raise truncated(path.parent, "in zeros where its last scans should be")
    places = _centroid_places(path, index)
    wanted = index["MSLevel"] == 1
    if len(index) and not wanted.any():
        raise Flexp2Error(f"{path} holds only MS/MS scans, which flexp2 cannot use. Give full scans or SIM.")
    if not wanted.all():
        stream.warnings.append(f"{np.count_nonzero(~wanted)} spectra that are not MS1 scans were left out.")
    index, places = index[wanted], places[wanted]
    sizes, labels = places["PointCount"].astype(int), _labels(index)
    stream.points = int(sizes.sum())
    with path.open("rb") as file:
        _check_against_index(path, file, index[sizes > 0], places[sizes > 0])
        for scans in np.split(np.arange(len(index)), np.flatnonzero(np.diff(np.cumsum(sizes) // BLOCK_POINTS)) + 1):
            if len(scans):
                masses, intensities = map(np.concatenate, zip(*_spectra(path, file, places[scans]), strict=True))
                yield Block(60 * index["ScanTime"][scans], sizes[scans], masses, intensities, labels=labels[scans])


def _centroid_places(path: Path, index: np.ndarray) -> np.ndarray:
    """Of a scan's spectra, the centroids are those that take the same bytes for every point."""
    for places in index[SPECTRA].T:
        points, sizes = places["PointCount"].astype(int), places["ByteCount"].astype(int)
        if np.all(np.any([sizes == width * points for width in _POINT_TYPES], axis=0)):
            break
    else:
        raise Flexp2Error(f"{path} does not hold centroids for every scan. {_CONVERT}")
    starts, sizes = places["SpectrumOffset"][points != 0].astype(int), sizes[points != 0]
    if points.max(initial=0) > MAX_SCAN_POINTS:
        raise beyond_limit(path, f"{MAX_SCAN_POINTS:,} points in a scan")
    order = np.argsort(starts)
    if np.any(points < 0) or np.any(starts < 0) or np.any(np.diff(starts[order]) < sizes[order][:-1]):
        raise damaged(path, "its scans overlap")
    if np.any(starts > (size := path.stat().st_size) - sizes):
        raise truncated(path, f"after {size:,} bytes, before its last scan")
    return places


def _labels(index: np.ndarray) -> np.ndarray:
    labels = Label.SIM * (index["ScanType"] == _SELECTED_IONS)
    if "IonPolarity" in (index.dtype.names or ()):
        labels += sum(label * (index["IonPolarity"] == code) for code, label in _POLARITY_LABELS)
    return labels


def _spectra(path: Path, file: BinaryIO, places: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """A scan is stored as all its masses, and then all its intensities."""
    spectra = []
    for start, size, points in places[["SpectrumOffset", "ByteCount", "PointCount"]].tolist():
        if not points:
            spectra.append((np.zeros(0), np.zeros(0)))
            continue
        file.seek(start)
        data, (mass_type, intensity_type) = file.read(size), _POINT_TYPES[size // points]
        if len(data) < size or not any(data[:8]):  # some programs reserve a copy's full size at once
            raise truncated(path, "before its last scan")
        masses = np.frombuffer(data, mass_type, points)
        spectra.append((masses, np.frombuffer(data, intensity_type, points, masses.nbytes)))
    return spectra


def _check_against_index(path: Path, file: BinaryIO, index: np.ndarray, places: np.ndarray) -> None:
    """A TOF stores flight times in place of masses. The index has each scan's true base peak and total."""
    sampled = slice(None, None, len(index) // _SAMPLED_SCANS + 1)
    agrees = []
    for scan in np.arange(len(index))[sampled]:
        ((masses, intensities),) = _spectra(path, file, places[scan : scan + 1])
        total, base_peak = index["TIC"][scan], index["BasePeakMZ"][scan]
        highest = masses[intensities == intensities.max()]
        agrees.append(np.any(np.abs(highest - base_peak) < 1) and total / 2 <= intensities.sum() <= 2 * total)
    if agrees and np.mean(agrees) < 0.5:
        raise Flexp2Error(f"{path} does not hold plain masses and counts, as is usual for a TOF. {_CONVERT}")
