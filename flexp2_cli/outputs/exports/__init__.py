"""A result in the formats of other programs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.atomic import atomic_files
from flexp2_cli.outputs.exports.features import Features
from flexp2_cli.outputs.exports.gnps import write_gnps
from flexp2_cli.outputs.exports.metaboanalyst import without_standards, write_metaboanalyst
from flexp2_cli.outputs.exports.mztab import write_mztab

# A writer returns its warnings.
_WRITERS: dict[str, tuple[Callable[..., list[str]], tuple[str, ...]]] = {
    "mztab": (write_mztab, ("result.mzTab",)),
    "gnps": (write_gnps, ("gnps_spectra.mgf", "gnps_areas.csv")),
    "metaboanalyst": (write_metaboanalyst, ("metaboanalyst.csv",)),
}
FORMATS = tuple(_WRITERS)


@dataclass(frozen=True)
class Export:
    features: Features  # as written
    paths: list[Path]
    warnings: list[str]


def export_features(features: Features, format_name: str, folder: Path, force: bool) -> Export:
    write, names = _WRITERS[format_name]
    if write is write_metaboanalyst:
        features = without_standards(features)
    for path in (paths := [folder / name for name in names]):
        if path.exists() and not force:
            raise Flexp2Error(f"{path} already exists. Add --force to replace it, or choose another folder.")
    with atomic_files(folder) as stage:
        warnings = write(features, *(stage / name for name in names))
    return Export(features, paths, warnings)
