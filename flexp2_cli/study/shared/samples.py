"""Bring a study's files into the cache, in parallel, each with the ion peaks that the survey needs."""

import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.prepare.binning import bin_run, common_channels
from flexp2_cli.prepare.run_faults import gap_notes, own_gaps, saturation_note
from flexp2_cli.prepare.windows import crop_run, group_warnings, without_gaps
from flexp2_cli.readers.runs.discover import SampleFile
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import BinSettings, ReadSettings
from flexp2_cli.records.survey import IonPeaks
from flexp2_cli.study.shared import store
from flexp2_cli.study.shared.cache import CachedRun, Fingerprints, Stamp, cache_run, find_cached
from flexp2_cli.study.shared.keys import digest
from flexp2_cli.study.shared.windows import program_changes
from flexp2_cli.study.shared.workers import Failure, LocalWorkers

_SCANS_AT_ONCE = 2048
_LISTED_FILES = 10
_SAME_PAUSE = 2.0  # seconds: a method pauses in every run, but not at the very same scan
log = logging.getLogger("flexp2")


@dataclass(frozen=True)
class Console:
    progress: Callable[[str, int | None], AbstractContextManager[Callable[..., None]]]
    announce: Callable[[str], None] | None  # called in a worker, so it must be importable
    warn: Callable[[str], None]  # of this machine; warnings about the data are stored in the result


@dataclass(frozen=True)
class Overview:
    peaks: IonPeaks
    times: np.ndarray  # seconds
    total_current: np.ndarray


@dataclass(frozen=True)
class Sample:
    file: SampleFile
    run: CachedRun
    overview_file: Path

    def overview(self) -> Overview:
        overview = store.load(Overview, self.overview_file)
        if overview is None:
            self.overview_file.unlink(missing_ok=True)
            raise Flexp2Error(f"{self.overview_file} was damaged. Repeat the command, which makes it again.")
        return overview


@dataclass(frozen=True)
class Reader:
    cache: Path
    read: ReadSettings
    bins: BinSettings

    def load(
        self, files: Sequence[SampleFile], workers: LocalWorkers, console: Console
    ) -> tuple[list[Sample], dict[SampleFile, Failure]]:
        """The samples that could be read and why the others could not, both in the order of `files`."""
        fingerprints = Fingerprints(self.cache)
        samples = {file: sample for file in files if (sample := self._recall(file, fingerprints))}
        failures, stamped = {}, []
        if unknown := [file for file in files if file not in samples]:
            with console.progress(f"Reading {len(unknown)} of {len(files)} runs", len(unknown)) as advance:
                for file, outcome in workers.map(partial(_load_one, self), unknown):
                    if isinstance(outcome, Failure):
                        if outcome.fatal:
                            raise Flexp2Error(outcome.message)
                        failures[file] = _naming(file, outcome)
                        log.error("%s %s", failures[file].message, outcome.details)
                    else:
                        samples[file] = outcome[0]
                        stamped.append((file, outcome[1], outcome[0].run.source))
                        log.info("Read %s", file.path)
                    advance()
        fingerprints.remember(stamped)
        return [samples[file] for file in files if file in samples], {f: failures[f] for f in files if f in failures}

    def sample(self, file: SampleFile, run: CachedRun) -> Sample:
        return Sample(file, run, self.cache / f"overview-{digest(run.file.name, self.bins)}.h5")

    def _recall(self, file: SampleFile, fingerprints: Fingerprints) -> Sample | None:
        source = fingerprints.recall(file)
        run = find_cached(file, source, self.read, self.cache) if source else None
        sample = self.sample(file, run) if run else None
        return sample if sample and sample.overview_file.exists() else None


def run_warnings(samples: Sequence[Sample], usual_span: tuple[float, float]) -> list[str]:
    """What is wrong with the runs' data, each fault once."""
    notes, patterns = [], list[np.ndarray]()
    for sample in samples:
        run = sample.run.header
        saturation = [saturation_note("(`flexp2 inspect` tells where)")] * sample.run.is_saturated
        gaps = np.clip(own_gaps(run, usual_span), *run.time_span)
        alike = (one for one in patterns if one.shape == gaps.shape and np.allclose(one, gaps, 0, _SAME_PAUSE))
        if (known := next(alike, None)) is None:
            patterns.append(known := gaps)
        notes += [(run.sample, note) for note in (*run.warnings, *gap_notes(known), *saturation)]
    return group_warnings(notes)


def refuse_bad_files(failures: dict[SampleFile, Failure], skip_bad: bool, usable: int) -> None:
    messages = [failure.message for failure in failures.values()]
    if len(messages) > _LISTED_FILES:
        messages[_LISTED_FILES:] = [f"{len(messages) - _LISTED_FILES} more files cannot be read."]
    if messages and not usable:
        raise Flexp2Error("\n".join(messages))
    if messages and not skip_bad:
        raise Flexp2Error("\n".join([*messages, "Or add --skip-bad to go on with the other files."]))


def _naming(file: SampleFile, failure: Failure) -> Failure:
    return failure if str(file.path) in failure.message else replace(failure, message=f"{file.path}: {failure.message}")


def _load_one(reader: Reader, file: SampleFile) -> tuple[Sample, Stamp]:
    run, stamp = cache_run(file, reader.read, reader.cache)
    sample = reader.sample(file, run)
    if not sample.overview_file.exists():
        store.save(_overview(without_gaps(run.read()), reader.bins), sample.overview_file)
    return sample, stamp


def _overview(run: Run, bins: BinSettings) -> Overview:
    from flexp2_cli.prepare.ion_peaks import find_ion_peaks

    # Nominal masses are enough to find peaks, and a whole run in finer bins might not fit in memory.
    coarse = replace(bins, width=BinSettings.width, edge=BinSettings.edge, correct_masses=False)
    nominal = bins if bins.width >= 1 else coarse
    mz = common_channels([run], nominal)
    counts = np.empty((len(run.times), len(mz)), np.float32, order="F")
    for first in range(0, len(run.times), _SCANS_AT_ONCE):
        times = run.times[first : first + _SCANS_AT_ONCE]
        counts[first : first + len(times)] = bin_run(crop_run(run, (times[0], times[-1])), mz, nominal)
    changes = np.searchsorted(run.times, program_changes(run))
    return Overview(find_ion_peaks(run.times, mz, counts, changes), run.times, counts.sum(1, dtype=np.float64))
