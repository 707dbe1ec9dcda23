"""The metadata of mzTab-M 2.0, in the order of its specification and with terms that its CV mapping allows."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath, PureWindowsPath
from urllib.parse import quote

from flexp2_cli.outputs.exports.features import Features
from flexp2_cli.version import __version__

MATCH_FACTOR = "[MS, MS:1002890, fragmentation score, ]"
_UNIT = "[PRIDE, PRIDE:0000330, Arbitrary quantification unit, ]"
_POSITIVE, _NEGATIVE = "[MS, MS:1000130, positive scan, ]", "[MS, MS:1000129, negative scan, ]"
_POLARITIES = {"positive": [_POSITIVE], "negative": [_NEGATIVE], "mixed": [_POSITIVE, _NEGATIVE]}
_VOCABULARIES = (
    ("MS", "PSI-MS controlled vocabulary", "4.1.258", "https://purl.obolibrary.org/obo/ms.obo"),
    ("PRIDE", "PRIDE controlled vocabulary", "Unknown", "https://www.ebi.ac.uk/ols/ontologies/pride"),
)

Lines = Iterator[tuple[str, str]]


def study_variables(features: Features) -> dict[str, list[int]]:
    """The runs of each."""
    groups: dict[str, list[int]] = {}
    for k, run in enumerate(features.runs):
        groups.setdefault(run.group, []).append(k)
    return {"undefined": groups["sample"]} if list(groups) == ["sample"] else groups


def database_prefixes(features: Features) -> dict[str, str]:
    """By the library's file name. "" stands for the names that came from none."""
    searched = (PureWindowsPath(path).name for path in features.libraries)
    used = (entry.library for entry, row in zip(features.entries, features.rows, strict=True) if row.name)
    libraries = dict.fromkeys((*searched, *used))
    return {name: f"lib{number}" if name else "user" for number, name in enumerate(libraries, 1)}


def assumed_polarity(features: Features) -> str:
    """The format has no word for an unknown one. The runs of a study share a method, and most methods are EI."""
    return "negative" if {run.polarity for run in features.runs} - {""} == {"negative"} else "positive"


def metadata(features: Features) -> Lines:
    how = "as corrected by flexp2 quantify" if features.is_corrected else "as resolved"
    yield "mzTab-version", "2.0.0-M"
    yield "mzTab-ID", features.folder.resolve().name or "flexp2"
    yield "description", f"GC-MS areas over all m/z in counts x seconds, {how}. Scores are match factors up to 1000"
    yield "software[1]", f"[MS, MS:1000799, custom unreleased software tool, flexp2 {__version__}]"
    yield "quantification_method", "[MS, MS:1002019, label-free raw feature quantitation, ]"
    yield from _ms_runs(features)
    for k, run in enumerate(features.runs, 1):
        yield f"assay[{k}]", run.sample
        yield f"assay[{k}]-ms_run_ref", f"ms_run[{k}]"
    for number, (name, members) in enumerate(study_variables(features).items(), 1):
        yield f"study_variable[{number}]", name
        yield f"study_variable[{number}]-assay_refs", "|".join(f"assay[{k + 1}]" for k in members)
        yield f"study_variable[{number}]-description", name
    for number, values in enumerate(_VOCABULARIES, 1):
        yield from _fields(f"cv[{number}]", ("-label", "-full_name", "-version", "-uri"), values)
    for number, values in enumerate(_databases(features), 1):
        yield from _fields(f"database[{number}]", ("", "-prefix", "-version", "-uri"), values)
    yield "small_molecule-quantification_unit", _UNIT
    yield "small_molecule_feature-quantification_unit", _UNIT
    yield "id_confidence_measure[1]", MATCH_FACTOR


def _fields(element: str, endings: tuple[str, ...], values: tuple[str, ...]) -> Lines:
    return ((element + ending, value) for ending, value in zip(endings, values, strict=True))


def _ms_runs(features: Features) -> Lines:
    assumed = assumed_polarity(features)
    for k, run in enumerate(features.runs, 1):
        yield f"ms_run[{k}]-location", _file_uri(run.path)
        for number, term in enumerate(_POLARITIES[run.polarity or assumed], 1):
            yield f"ms_run[{k}]-scan_polarity[{number}]", term
        if run.sha256 and not run.file.lower().endswith(".d"):  # a folder's is that of one file in it
            yield f"ms_run[{k}]-hash", run.sha256
            yield f"ms_run[{k}]-hash_method", "[MS, MS:1003151, SHA-256, ]"


def _databases(features: Features) -> Iterator[tuple[str, str, str, str]]:
    """The parameter, prefix, version and URI of each."""
    prefixes = database_prefixes(features)
    if not prefixes:
        yield '[, , "no database", null]', "null", "Unknown", "null"
    for name, prefix in prefixes.items():
        if name:
            value = name.replace('"', "'")  # the format cannot nest quotes
            value = f'"{value}"' if set(value) & set(",[]|") else value
            yield f"[MS, MS:1001013, database name, {value}]", prefix, "Unknown", _library_uri(name, features.libraries)
        else:
            yield "[, , names given by the user, ]", prefix, "Unknown", features.folder.resolve().as_uri()


def _library_uri(name: str, searched: tuple[str, ...]) -> str:
    """The reference parser takes no null here, so a path that cannot be completed stays relative."""
    paths = {path for path in searched if PureWindowsPath(path).name == name}
    path = paths.pop() if len(paths) == 1 else name
    if not _file_uri(path) and Path(path).is_file():
        path = str(Path(path).resolve())
    return _file_uri(path) or quote(PureWindowsPath(path).as_posix(), errors="backslashreplace")


def _file_uri(location: str) -> str:
    """Empty unless the path is absolute. The result may have been made on another system."""
    for path in (PureWindowsPath(location), PurePosixPath(location)):
        if path.is_absolute():
            escaped = quote(path.as_posix().removeprefix("//"), safe="/:", errors="backslashreplace")
            return "file://" + "/" * path.drive.endswith(":") + escaped
    return ""
