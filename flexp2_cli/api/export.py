"""A result in the formats of other programs."""

from collections.abc import Iterable
from pathlib import Path

from flexp2_cli.api.arguments import PathLike, folder_of, path_of
from flexp2_cli.api.messages import speaks_python, warn_of
from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.results import read_result
from flexp2_cli.records.grades import GRADES, chosen_grades
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable


@speaks_python
def export_result(
    result: PathLike | Model | PeakTable,
    format: str,
    *,
    output: PathLike,
    grades: str | Iterable[str] = GRADES,
    raw: bool = False,
    only_kept: bool = False,
    polarity: str | None = None,
    force: bool = False,
) -> list[Path]:
    """Write the compounds of a stored result for another program, as `flexp2 export` does.

    Args:
        result: The folder, or the object that came from it.
        format: "mztab", "gnps" or "metaboanalyst".
        output: The folder to write.
        grades: Those of the compounds to export. Targets and accepted rows always stay.
        raw: Export the areas as resolved, even where `quantify` has corrected them.
        only_kept: Leave out the peaks that fail the blanks or the QCs.
        polarity: "positive" or "negative", in place of what the runs' files say.
        force: Replace an earlier export.

    Returns:
        The files written. Their areas are in counts x seconds.

    Example:
        >>> import flexp2_cli as flexp2
        >>> table = flexp2.run_study(flexp2.example_runs(), output="example_study")
        >>> [path.name for path in flexp2.export_result(table, "gnps", output="exported", grades="good", force=True)]
        ['gnps_spectra.mgf', 'gnps_areas.csv']
    """
    from flexp2_cli.outputs.exports import FORMATS, export_features
    from flexp2_cli.outputs.exports.features import features_of

    if format not in FORMATS:
        raise Flexp2Error(f"format cannot be {format!r}. Choose one of {', '.join(FORMATS)}.")
    if polarity not in (None, "positive", "negative"):
        raise Flexp2Error(f"polarity cannot be {polarity!r}. Choose positive or negative.")
    folder = folder_of(result)
    features = features_of(read_result(folder), folder, raw, only_kept, polarity or "", chosen_grades(grades))
    done = export_features(features, format, path_of("output", output), force)
    warn_of(done.warnings)
    return done.paths
