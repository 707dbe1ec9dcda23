"""Each run is read once, into a file from which any window of it comes quickly. Files are named by their content."""

import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from flexp2_cli.errors import Flexp2Error, TruncatedFileError
from flexp2_cli.outputs.stored.hdf5_fields import read_fields, write_fields
from flexp2_cli.readers.common.formats import content_file
from flexp2_cli.readers.common.problems import reading
from flexp2_cli.readers.runs.discover import SampleFile
from flexp2_cli.readers.runs.load import fingerprint, read_run
from flexp2_cli.records.run import InputFile, Run
from flexp2_cli.records.settings import ReadSettings
from flexp2_cli.study.shared import store
from flexp2_cli.study.shared.keys import read_json, step_key, write_json

_ARRAYS = ("times", "offsets", "masses", "intensities")
# `checksum` adds up the bytes of all earlier points, so that any window can be checked on its own.
_SCAN = np.dtype([("time", "<f8"), ("first_point", "<i8"), ("checksum", "<i8")])
Stamp = list[int]


@dataclass(frozen=True)
class _Dataset:
    """Where a contiguous HDF5 dataset lies. Reading it directly is much faster than opening the file as HDF5."""

    position: int
    dtype: np.dtype
    length: int

    def read(self, stream: BinaryIO, first: int, stop: int) -> np.ndarray:
        if not 0 <= first <= stop <= self.length:
            raise ValueError("outside the dataset")
        stream.seek(self.position + first * self.dtype.itemsize)
        return np.frombuffer(stream.read((stop - first) * self.dtype.itemsize), self.dtype, stop - first)


@dataclass(frozen=True)
class CachedRun:
    header: Run  # without scans
    source: InputFile
    file: Path
    scans: _Dataset
    points: _Dataset
    scans_crc: int
    is_saturated: bool

    def read(self, window: tuple[float, float] = (-np.inf, np.inf)) -> Run:
        """The scans within a window of seconds."""
        try:
            scans, points = self._read(window)
        except (OSError, ValueError):
            with suppress(OSError):
                self.file.unlink()
            raise Flexp2Error(f"{self.file} was damaged. Repeat the command, which reads the run again.") from None
        return replace(
            self.header,
            times=scans["time"][:-1].copy(),
            offsets=scans["first_point"] - scans["first_point"][0],
            masses=points["mass"].copy(),
            intensities=points["intensity"].copy(),
            saturated=points["saturated"].copy() if points["saturated"].any() else None,
        )

    def _read(self, window: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        with self.file.open("rb") as stream:
            index = self.scans.read(stream, 0, self.scans.length)
            first, stop = np.searchsorted(index["time"][:-1], window)
            scans = index[first : stop + 1]
            points = self.points.read(stream, *scans["first_point"][[0, -1]].tolist())
        checksum = scans["checksum"][-1] - scans["checksum"][0]
        if zlib.crc32(index.data) != self.scans_crc or points.view(np.uint8).sum(dtype=np.int64) != checksum:
            raise ValueError("wrong checksum")
        return scans, points


def stamp(file: SampleFile) -> Stamp:
    """Changes whenever the file does, and costs no reading."""
    with reading(file.path):
        status = content_file(file.path).stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


class Fingerprints:
    """Remembers each file's hash for as long as its stamp stays the same."""

    def __init__(self, cache: Path) -> None:
        self._path = cache / "files.json"
        self._known = read_json(self._path)

    def recall(self, file: SampleFile) -> InputFile | None:
        with suppress(Flexp2Error, KeyError, TypeError, ValueError):
            known_stamp, sha256 = self._known[absolute(file)]
            if known_stamp == stamp(file):
                return InputFile(file.path.name, known_stamp[0], sha256)
        return None

    def remember(self, files: Sequence[tuple[SampleFile, Stamp, InputFile]]) -> None:
        if files:
            self._known.update({absolute(file): [stamped, source.sha256] for file, stamped, source in files})
            write_json(self._known, self._path)


def absolute(file: SampleFile) -> str:
    return str(file.path.absolute()).encode(errors="backslashreplace").decode()


def find_cached(file: SampleFile, source: InputFile, settings: ReadSettings, cache: Path) -> CachedRun | None:
    path = _entry(source, settings, cache)
    try:
        with store.open_file(path) as stored:
            header = read_fields(stored, Run, sample=file.sample, path=file.path, **dict.fromkeys(_ARRAYS, np.zeros(0)))
            scans, points = (
                _Dataset(one.id.get_offset() or 0, one.dtype, len(one)) for one in (stored["scans"], stored["points"])
            )
            return CachedRun(
                header,
                source.of_run(header),
                path,
                scans,
                points,
                int(stored.attrs["scans_crc"]),
                bool(stored.attrs["is_saturated"]),
            )
    except store.DAMAGE:
        return None


def cache_run(file: SampleFile, settings: ReadSettings, cache: Path) -> tuple[CachedRun, Stamp]:
    before, source = stamp(file), fingerprint(file)
    cached = find_cached(file, source, settings, cache)
    run = None if cached else read_run(file, settings)
    if stamp(file) != before:
        raise TruncatedFileError(f"{file.path} changed while it was being read. Wait until it has been copied.")
    if run is not None:
        _write(run, _entry(source, settings, cache))
        cached = find_cached(file, source, settings, cache)
    if cached is None:
        raise Flexp2Error(f"What was written to {cache} cannot be read back. Write to another disk.")
    return cached, before


def _entry(source: InputFile, settings: ReadSettings, cache: Path) -> Path:
    return cache / f"run-{step_key(source.sha256, settings)}.h5"


def _write(run: Run, path: Path) -> None:
    layout = [("mass", run.masses.dtype), ("intensity", run.intensities.dtype), ("saturated", bool)]
    points = np.zeros(len(run.masses), layout)
    points["mass"], points["intensity"] = run.masses, run.intensities
    if run.saturated is not None:
        points["saturated"] = run.saturated
    sums = points.view(np.uint8).reshape(len(points), points.itemsize).sum(1, dtype=np.uint16)
    scans = np.zeros(len(run.offsets), _SCAN)
    scans["time"], scans["first_point"] = np.append(run.times, np.inf), run.offsets
    scans["checksum"] = np.append(0, np.cumsum(sums, dtype=np.int64))[run.offsets]
    with store.new_file(path) as file:
        write_fields(file, run, skip={"sample", "path", "saturated", *_ARRAYS})
        file["scans"], file["points"] = scans, points
        file.attrs["scans_crc"], file.attrs["is_saturated"] = zlib.crc32(scans.data), run.saturated is not None
