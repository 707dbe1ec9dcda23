"""settings.toml, from which `flexp2 run --config` repeats a study."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flexp2_cli.outputs.common.atomic import atomic_path
from flexp2_cli.records.option_names import WORDS, option_for

_PATHS = ("inputs", "intervals", "noise_levels", "libraries", "alkanes", "fames", "samples", "compounds")


def write_settings(values: Mapping[str, Any], folder: Path) -> None:
    """`values` go by the names of the settings' fields."""
    lines = ["# The settings of this result. Use them again with --config.", ""]
    lines += [_line(name, value) for name, value in values.items()]
    with atomic_path(folder / "settings.toml") as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace")


def _line(name: str, value: Any) -> str:
    option = option_for(name)
    value = next((word for word, meaning in WORDS.get(name, {}).items() if meaning == value), value)
    if value is None or value == ():
        return f"# {option} is not set"
    if name == "noise_levels" and isinstance(value, tuple):
        return f"# The noise levels were given in Python. Add their table as {option}."
    if name == "mz_range":
        value = "{:.15g}:{:.15g}".format(*value)
    elif name == "first_scan":
        value = f"{value}s"
    elif option.startswith("no-"):
        value = not value
    return f"{option} = {_toml(value, name in _PATHS)}"


def _toml(value: Any, is_path: bool) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(_toml(item, is_path) for item in value)}]"
    if is_path:
        value = str(Path(os.path.expanduser(value)).absolute())  # noqa: PTH111 (Path's fails on a name such as ~runs)
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
