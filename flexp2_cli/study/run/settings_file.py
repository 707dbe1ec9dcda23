"""settings.toml for a study that was not started from the command line."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from flexp2_cli.study.run.pipeline import Study

# The option for each field that is named otherwise. A flag that begins with "no" is the field's opposite.
_OPTIONS = {
    "width": "bin-width", "edge": "bin-edge", "mz_range": "mz", "correct_masses": "no-mass-correction",
    "libraries": "library", "excluded_standards": "exclude-standard", "remove_drift": "no-drift-correction",
    "plots": "no-plots", "start": "from", "end": "to",
}  # fmt: skip
_PATHS = ("inputs", "intervals", "libraries", "alkanes", "fames", "samples", "compounds")
_AS_TYPED = {
    "mz_range": lambda ends: "{}:{}".format(*ends),
    "first_scan": lambda seconds: f"{seconds}s",
    "decimal": {".": "point", ",": "comma"}.get,
}


def settings_as_toml(study: Study, inputs: Sequence[str | Path]) -> str:
    reading, values = (
        study.reading,
        dict[str, Any](inputs=tuple(inputs), intervals=study.intervals, targets_only=study.targets_only),
    )
    stages = reading.read, reading.bins, reading.survey, study.fit, study.references.settings, study.quantify
    for stage in (*stages, study.output):
        values |= asdict(stage)
    lines = ["# The settings of this result. Use them again with --config.", ""]
    if values.pop("noise_levels"):
        lines.append("# The noise levels were given in Python. Add their table as noise-levels.")
    lines += [_line(name, value) for name, value in values.items() if value is not None and value != ()]
    return "\n".join(lines) + "\n"


def _line(name: str, value: Any) -> str:
    option = _OPTIONS.get(name, name.replace("_", "-"))
    if name in _PATHS:
        value = [_absolute(path) for path in value] if isinstance(value, tuple | list) else _absolute(value)
    elif name in _AS_TYPED:
        value = _AS_TYPED[name](value)  # type: ignore[operator]
    elif option.startswith("no-"):
        value = not value
    return f"{option} = {json.dumps(value, ensure_ascii=False)}"


def _absolute(path: str | Path) -> str:
    return str(Path(path).absolute())
