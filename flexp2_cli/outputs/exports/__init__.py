"""A result in the formats of other programs."""

from collections.abc import Callable
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.atomic import atomic_files
from flexp2_cli.outputs.exports.feature_tables import write_gnps, write_metaboanalyst
from flexp2_cli.outputs.exports.features import Features
from flexp2_cli.outputs.exports.mztab import write_mztab

_WRITERS: dict[str, tuple[Callable[..., None], tuple[str, ...]]] = {
    "mztab": (write_mztab, ("result.mzTab",)),
    "gnps": (write_gnps, ("gnps_spectra.mgf", "gnps_areas.csv")),
    "metaboanalyst": (write_metaboanalyst, ("metaboanalyst.csv",)),
}


def export_features(features: Features, format_name: str, folder: Path, force: bool) -> list[Path]:
    write, names = _WRITERS[format_name]
    for path in (paths := [folder / name for name in names]):
        if path.exists() and not force:
            raise Flexp2Error(f"{path} already exists. Add --force to replace it, or choose another folder with -o.")
    with atomic_files(folder) as stage:
        write(features, *(stage / name for name in names))
    return paths
