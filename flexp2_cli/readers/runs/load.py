"""Reading a run, whatever its format."""

import hashlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error, TruncatedFileError
from flexp2_cli.limits import MAX_FILE_BYTES
from flexp2_cli.readers.common.formats import FOREIGN, content_file, detect_format, is_masshunter
from flexp2_cli.readers.common.problems import EXPORT_AGAIN, describe_size, reading
from flexp2_cli.readers.runs.agilent import read_agilent
from flexp2_cli.readers.runs.andi import read_andi
from flexp2_cli.readers.runs.assemble import assemble_run
from flexp2_cli.readers.runs.csv_run.layouts import read_csv
from flexp2_cli.readers.runs.discover import SampleFile
from flexp2_cli.readers.runs.masshunter import read_masshunter
from flexp2_cli.readers.runs.mzml import read_xml_run
from flexp2_cli.readers.runs.scans import ScanStream
from flexp2_cli.records.run import InputFile, Run
from flexp2_cli.records.settings import ReadSettings


def read_run(file: SampleFile, settings: ReadSettings, window: tuple[float, float] | None = None) -> Run:
    """Read a run, or keep only its scans within a window of seconds, of which there may be none.

    The whole file is checked either way. One that ends too early raises TruncatedFileError.
    """
    # A damaged file may hold any bit pattern; the checks report those better than numpy's warnings do.
    with reading(file.path), np.errstate(all="ignore"):
        _check_size(content_file(file.path))
        return assemble_run(file.sample, file.path, _open(file.path, settings), window)


def read_runs(
    files: Sequence[SampleFile], settings: ReadSettings, window: tuple[float, float] | None = None
) -> tuple[list[Run], tuple[InputFile, ...]]:
    """The runs and their fingerprints, which another core computes meanwhile."""
    hasher = ThreadPoolExecutor(1)
    try:
        fingerprints = hasher.map(fingerprint, files)
        runs = [read_run(file, settings, window) for file in files]
        return runs, tuple(source.of_run(run) for source, run in zip(fingerprints, runs, strict=True))
    finally:
        hasher.shutdown(cancel_futures=True)


def fingerprint(file: SampleFile) -> InputFile:
    """For an Agilent folder, the size and hash are those of its data.ms or MSPeak.bin."""
    with reading(file.path):
        path = content_file(file.path)
        _check_size(path)
        if not path.is_file():
            raise _foreign(path, detect_format(path))
        with path.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256")
            return InputFile(file.path.name, stream.tell(), digest.hexdigest())


def _check_size(path: Path) -> None:
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise Flexp2Error(
            f"{path} has {describe_size(size)}; the limit is {describe_size(MAX_FILE_BYTES)}. "
            "Export it centroided, or export a part of the run."
        )


def _open(path: Path, settings: ReadSettings) -> ScanStream:
    kind = detect_format(path)
    if kind == "andi":
        return read_andi(path)
    if kind == "text":
        return read_csv(path, settings)
    if kind in ("mzml", "mzxml"):
        return read_xml_run(path, kind, settings)
    if kind == "agilent":
        return read_masshunter(data) if is_masshunter(data := content_file(path)) else read_agilent(path)
    if kind == "empty":
        raise TruncatedFileError(f"{path} is empty. {EXPORT_AGAIN}")
    raise _foreign(path, kind)


def _foreign(path: Path, kind: str) -> Flexp2Error:
    what, remedy = FOREIGN[kind]
    return Flexp2Error(f"{path} is {what}. {remedy}")
