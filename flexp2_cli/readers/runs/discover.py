"""From the command line's files, folders and globs to named samples."""

import filecmp
import glob
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.common.formats import content_file, detect_format, unpacked_name
from flexp2_cli.readers.common.problems import reading
from flexp2_cli.readers.runs.skipping import reason_to_skip, unread_runs


@dataclass(frozen=True)
class SampleFile:
    sample: str
    path: Path


@dataclass(frozen=True)
class Inputs:
    files: tuple[SampleFile, ...]  # sorted by sample
    skipped: tuple[str, ...]  # "path: reason"
    warnings: tuple[str, ...]
    patterns: tuple[str, ...]  # as they were given


def find_inputs(patterns: Iterable[str | Path]) -> Inputs:
    """A file that is named is always taken; in a folder or glob, what is plainly no run is skipped."""
    patterns = list(patterns)
    paths: dict[Path, Path] = {}
    skipped, warnings = {}, []
    for path, reason in (found for pattern in patterns for found in _expand(str(pattern))):
        real = Path(os.path.realpath(path))
        if reason:
            skipped[real] = path, reason
        elif real in paths:
            warnings.append(f"{path} was given twice and is used once.")
        else:
            paths[real] = path
    if not paths:
        passed_over = "".join(f"\n  Skipped {path}: {reason}" for path, reason in list(skipped.values())[:5])
        raise Flexp2Error(
            f"No GC-MS runs were found in {', '.join(map(str, patterns))}. Give ANDI-MS, mzML, mzXML or CSV files, "
            f"Agilent .D folders, or the folder that holds them.{passed_over}"
        )
    files = sorted(_name_samples(list(paths.values())), key=lambda file: file.sample)
    # A vendor's file or an archive beside its export is no loss.
    stems, notes = {unpacked_name(file.path).stem for file in files}, []
    for path, reason in (entry for real, entry in skipped.items() if real not in paths):
        if all(run.stem in stems for run in unread_runs(path, reason)):
            notes.append(f"{path}: {reason}")
        else:
            warnings.append(_not_read(path, reason))
    return Inputs(tuple(files), tuple(notes), (*warnings, *_copies(files)), tuple(map(str, patterns)))


def _not_read(path: Path, reason: str) -> str:
    if reason == "a subfolder" and not path.suffix:
        return f"{path} holds runs, but subfolders are not read. If they belong to the study, give that folder too."
    if reason == "a temporary file":
        return f"{path} is skipped: it looks like a run that is still being copied."
    cause = reason if reason.startswith("cannot") else "is in no format that flexp2 reads"
    return f"{path} is skipped: it {cause}. If it is a run, unpack it or export it as ANDI-MS (AIA) or mzML."


def _expand(pattern: str) -> Iterator[tuple[Path, str | None]]:
    """Each path with the reason to skip it, if there is one."""
    path = Path(os.path.expanduser(pattern))  # noqa: PTH111 (Path.expanduser fails on a name such as ~$a.csv)
    if os.path.lexists(path) or not any(character in pattern for character in "*?["):
        with reading(path):
            path.stat()
            yield from _folder(path) if _holds_samples(path) else [(path, None)]
        return
    matches = sorted(map(Path, glob.glob(_escaped(path), recursive=True)))  # noqa: PTH207 (the pattern may be absolute)
    if not matches:
        raise Flexp2Error(f"No file matches {pattern}. Check the pattern and the folder.")
    known = set(matches)
    folders = {match.parent for match in matches}
    for match in matches:
        with reading(match):
            if match in folders and _holds_samples(match):
                continue
            if match.parent not in known or _holds_samples(match.parent):
                yield from _folder(match) if _holds_samples(match) else [(match, reason_to_skip(match))]


def _escaped(pattern: Path) -> str:
    """The folders that exist are meant as they are written, even with brackets in their names."""
    folder = next((parent for parent in pattern.parents if os.path.isdir(parent)), None)  # noqa: PTH112 (never raises)
    return str(pattern if folder is None else Path(glob.escape(str(folder))) / pattern.relative_to(folder))


def _holds_samples(path: Path) -> bool:
    return path.is_dir() and path.suffix.lower() != ".d" and detect_format(path) != "agilent"


def _folder(folder: Path) -> list[tuple[Path, str | None]]:
    return [(path, reason_to_skip(path)) for path in sorted(folder.iterdir())]


def _name_samples(paths: list[Path]) -> list[SampleFile]:
    """The stem; for equal stems, as many folders as tell them apart; within one folder, the extension."""
    absolute = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100 (resolving would rename links)
    stems = [unpacked_name(path).stem for path in absolute]
    twins = Counter((path.parent, stem) for path, stem in zip(absolute, stems, strict=True))
    parts = [
        (*path.parent.parts, path.name if twins[path.parent, stem] > 1 else stem)
        for path, stem in zip(absolute, stems, strict=True)
    ]
    depths = [1] * len(paths)
    while True:
        names = ["/".join(part[-depth:]) for part, depth in zip(parts, depths, strict=True)]
        uses = Counter(names)
        unclear = [i for i, name in enumerate(names) if uses[name] > 1 and depths[i] < len(parts[i])]
        if not unclear:
            break
        for i in unclear:
            depths[i] += 1
    if len(uses) < len(names):
        raise Flexp2Error(f"Two files would both be the sample {uses.most_common(1)[0][0]}. Rename one.")
    # A file name need not be valid Unicode, but a sample's name is stored as UTF-8.
    names = [name.encode(errors="backslashreplace").decode() for name in names]
    return [SampleFile(name, path) for name, path in zip(names, paths, strict=True)]


def _copies(files: list[SampleFile]) -> Iterator[str]:
    alike: dict[tuple[int, bytes], list[SampleFile]] = defaultdict(list)
    for file in files:
        with suppress(OSError):  # reading the run reports it
            path = content_file(file.path)
            if not path.is_file() or not (size := path.stat().st_size):
                continue
            with path.open("rb") as stream:
                stream.seek(max(0, size - 4096))
                earlier = alike[size, stream.read()]
            for other in earlier:
                if filecmp.cmp(path, content_file(other.path), shallow=False):
                    yield f"{file.path} and {other.path} are identical: the same run counts twice. Remove one."
                    break
            earlier.append(file)
