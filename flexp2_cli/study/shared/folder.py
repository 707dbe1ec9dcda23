"""The folder of an unattended command: its lock, its log and its summary."""

import logging
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from flexp2_cli import version
from flexp2_cli.blas import one_blas_thread
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.atomic import atomic_path, write_errors
from flexp2_cli.outputs.common.compounds import warnings_of
from flexp2_cli.outputs.common.lock import locked
from flexp2_cli.outputs.common.unexplained import places_of
from flexp2_cli.outputs.report.traces.files import TRACES_FOLDER, remove_traces
from flexp2_cli.outputs.results import MODEL_FILE, PEAKS_FILE, check_destination
from flexp2_cli.outputs.stored.hdf5 import read_peak_table
from flexp2_cli.records.edits import EDITS_FILE
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.study.shared.keys import read_json, write_json

_SUMMARY_FILE, _FINISHED_FILE = "summary.json", "finished.json"
_RESULT_PATTERNS = (
    "*.csv",
    "peaks.*",
    "compounds.*",
    "spectra.msp",
    "report.html",
    "intervals/*/model.h5",
    f"{TRACES_FOLDER}/*",
)
_PLAN_FILES = ("intervals.csv", "intervals/origin.json", "settings.toml", f"cache/{_FINISHED_FILE}")
_TEMPORARY = ".*.????????.tmp.*"
log = logging.getLogger("flexp2")


def model_path(folder: Path, interval_id: str) -> Path:
    return folder / "intervals" / interval_id / MODEL_FILE


class NothingFittedError(Flexp2Error):
    def __init__(self, failures: Mapping[str, str]) -> None:
        which = "The only interval" if len(failures) == 1 else f"All {len(failures)} intervals"
        first, message = min(failures.items())
        super().__init__(f"{which} failed, so no result was written or replaced. Interval {first}: {message}")


@dataclass
class Folder:
    path: Path
    command: str
    summary: dict[str, Any] = field(default_factory=dict)
    holds_work: bool = False  # until then, bad input leaves no new folder behind

    @property
    def cache(self) -> Path:
        return self.path / "cache"

    def stored_table(self) -> PeakTable | None:
        """The table that the same command left here, if it is readable."""
        with suppress(Flexp2Error):
            table = read_peak_table(self.path / PEAKS_FILE)
            return table if table.settings.get("command") == self.command else None
        return None

    def finished_table(self, key: str) -> PeakTable | None:
        """The stored table, if it was made from the same things and none of its files has gone."""
        finished = read_json(self.cache / _FINISHED_FILE)
        if finished.get("key") != key or not all((self.path / name).exists() for name in finished["files"]):
            return None
        return self.stored_table()

    @contextmanager
    def plan_kept_on_failure(self) -> Iterator[None]:
        """If nothing can be fitted, the old result keeps the intervals and settings that it was made with."""
        with write_errors(self.path):
            before = {path: path.read_bytes() for name in _PLAN_FILES if (path := self.path / name).is_file()}
        try:
            yield
        except NothingFittedError:
            for path, content in before.items():
                with atomic_path(path) as temporary:
                    temporary.write_bytes(content)
            raise

    def reopen(self) -> None:
        with write_errors(self.cache):
            (self.cache / _FINISHED_FILE).unlink(missing_ok=True)

    def close(self, key: str) -> None:
        """Called last, so that a kill while the results are being replaced has them written again."""
        found = (file for pattern in _RESULT_PATTERNS for file in sorted(self.path.glob(pattern)))
        files = [file.relative_to(self.path).as_posix() for file in found if file.name != EDITS_FILE]
        write_json({"key": key, "files": files}, self.cache / _FINISHED_FILE)

    def prune_cache(self, kept: set[Path], kinds: Sequence[str] = ("run", "overview", "survey")) -> None:
        for kind in kinds:
            for file in set(self.cache.glob(f"{kind}-{'[0-9a-f]' * 24}.*")) - kept:
                with suppress(OSError):
                    file.unlink()

    def record(self, table: PeakTable, failures: list[str], failed_checks: Sequence[str], **counts: Any) -> None:
        warnings, failures = warnings_of(table), [*failures, *failed_checks]
        flags = {name: flag for name, flag in zip(table.samples, table.sample_flags, strict=True) if flag}
        for warning in (*warnings, *(f"{name}: {flag}" for name, flag in flags.items())):
            log.warning("%s", warning)
        for failure in failed_checks:
            log.error("%s", failure)
        self.summary.update(
            status="incomplete" if failures else "complete",
            exit_code=3 if failures else 0,
            samples=len(table.samples),
            compounds=len(table.ids),
            grades={grade: table.grades.count(grade) for grade in ("good", "doubtful", "poor")},
            **counts,
            failures=failures,
            failed_checks=failed_checks,
            flagged_samples=flags,
            mass_corrected_samples=[table.samples[k] for k, scale in enumerate(table.mass_scales) if scale.corrected],
            unexplained_peaks=None if table.unexplained is None else len(table.unexplained),
            unexplained=[asdict(place) for place in places_of(table)],
            warnings=warnings,
        )


@contextmanager
def working_in(path: Path, command: str, force: bool) -> Iterator[Folder]:
    folder = Folder(path, command)
    own = read_json(path / _SUMMARY_FILE).get("command") == command or folder.stored_table() is not None
    check_destination(path, force or own)
    is_new = not path.exists()
    with locked(path):
        try:
            with _logged(folder), _summarised(folder), one_blas_thread():
                _remove_leftovers(path)
                yield folder
        except Flexp2Error:
            if is_new and not folder.holds_work:
                _empty_new_folder(folder)
            raise


def _remove_leftovers(path: Path) -> None:
    for pattern in (
        _TEMPORARY,
        f"cache/{_TEMPORARY}",
        f"intervals/{_TEMPORARY}",
        f"intervals/*/{_TEMPORARY}",
        f"{TRACES_FOLDER}/{_TEMPORARY}",
    ):
        for file in path.glob(pattern):
            with suppress(OSError):
                file.unlink()


def _empty_new_folder(folder: Folder) -> None:
    shutil.rmtree(folder.cache, ignore_errors=True)
    remove_traces(folder.path)
    with suppress(OSError):
        for name in (_SUMMARY_FILE, f"{folder.command}.log"):
            (folder.path / name).unlink(missing_ok=True)


class _Log(logging.FileHandler):
    """A full disk is reported by the result that cannot be written, not by a traceback for each line of the log."""

    def handleError(self, record: logging.LogRecord) -> None:
        pass

    def close(self) -> None:
        with suppress(OSError):
            super().close()


@contextmanager
def _logged(folder: Folder) -> Iterator[None]:
    path = folder.path / f"{folder.command}.log"
    with write_errors(path):
        handler = _Log(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    with closing(handler):
        try:
            yield
        finally:
            log.removeHandler(handler)


@contextmanager
def _summarised(folder: Folder) -> Iterator[None]:
    """The summary says `running` from the start, so a monitor never takes last night's for tonight's."""
    path, summary, began = folder.path / _SUMMARY_FILE, folder.summary, time.monotonic()
    started = datetime.now().astimezone().isoformat(timespec="seconds")
    summary.update(command=folder.command, flexp2_version=version.__version__, status="running", started=started)
    log.info("flexp2 %s %s started", version.__version__, folder.command)
    write_json(summary, path)
    try:
        yield
    except BaseException as error:
        status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        log.error("%s %s", status.capitalize(), error, exc_info=not isinstance(error, Flexp2Error | KeyboardInterrupt))
        with suppress(Flexp2Error):
            write_json({**summary, "status": status, "exit_code": 1, "error": str(error)}, path)
        raise
    log.info("Finished: %s", summary["status"])
    write_json({**summary, "seconds": round(time.monotonic() - began, 1)}, path)
