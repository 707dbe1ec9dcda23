"""Messages are written, and stored, in the words of the command line. A caller in Python gets Python's."""

import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import fields, is_dataclass, replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from flexp2_cli.errors import Flexp2Error, Flexp2Warning
from flexp2_cli.records import settings
from flexp2_cli.records.option_names import WORDS, option_for

Arguments = ParamSpec("Arguments")
Given = TypeVar("Given")

_STAGES = (
    settings.ReadSettings, settings.BinSettings, settings.SurveySettings, settings.FitSettings,
    settings.IdentifySettings, settings.QuantifySettings, settings.OutputSettings,
)  # fmt: skip
# Of the functions. Some are fields of the settings too, under the same name.
ARGUMENTS = ("intervals", "jobs", "scheduler", "polarity", "grades", "libraries", "samples", "compounds", "max_drift")
SWITCHES = ("force", "skip_bad", "targets_only", "raw", "only_kept")
FUNCTIONS = {
    "fit": "fit", "run": "run_study", "apply": "apply_result", "identify": "identify_peaks",
    "quantify": "quantify_peaks", "export": "export_result",
}  # fmt: skip
_NAMES = {
    **{option_for(one.name): f"{stage.__name__}.{one.name}" for stage in _STAGES for one in fields(stage)},
    **{option_for(name): name for name in ARGUMENTS},
    **{option_for(name): f"{name}=True" for name in SWITCHES},
}
_CHOICES = {"time-unit": settings.TIME_UNITS, "layout": settings.LAYOUTS, "curve": settings.CURVES}
_TYPED = {f"--{option}": f"`{name}`" for option, name in _NAMES.items()}
_TYPED |= {f"`flexp2 {command}`": f"`{function}`" for command, function in FUNCTIONS.items()}
_TYPED |= {
    f"--{option} {word}": "`{}({}={!r})`".format(*_NAMES[option].split("."), value)
    for option, values in (WORDS | {option: {one: one for one in own} for option, own in _CHOICES.items()}).items()
    for word, value in values.items()
}
# Whole words only, the longest first, so that a file's name stays as it is.
_PATTERN = re.compile(rf"(?<![^\s(])({'|'.join(sorted(_TYPED, key=len, reverse=True))})(?![\w/\\-]|\.\w)")
_FIELDS_WITH_MESSAGES = {"warnings", "failures", "failure", "skipped", "sample_flags", "run_flag"}


class _Reworded(str):
    as_stored: str


def in_python(message: str) -> str:
    reworded = _Reworded(_PATTERN.sub(lambda found: _TYPED[found[0]], message))
    reworded.as_stored = message
    return message if reworded == message else reworded


def speaks_python(function: Callable[Arguments, Given]) -> Callable[Arguments, Given]:
    """For a public function: rewords its errors, and the messages in the result that it returns."""

    @wraps(function)
    def public(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Given:
        try:
            return _reworded(function(*arguments, **keywords), in_python)
        except Flexp2Error as error:
            error.args = (in_python(str(error)),)
            raise

    return public


def as_stored(result: Given) -> Given:
    """With its messages as they were, since the report and the commands show them too."""
    return _reworded(result, lambda message: getattr(message, "as_stored", message))


def warn_of(messages: Iterable[str]) -> None:
    """To be called by a public function itself, so that the warning points at the caller's line."""
    for message in dict.fromkeys(messages):
        warnings.warn(in_python(message), Flexp2Warning, stacklevel=4)


def _reworded(value: Any, reword: Callable[[str], str], holds_messages: bool = False) -> Any:
    """The same object, if none of its messages changes."""
    if isinstance(value, str):
        return reword(value) if holds_messages else value
    if type(value) in (tuple, list):
        items = [_reworded(item, reword, holds_messages) for item in value]
        return value if all(new is old for new, old in zip(items, value, strict=True)) else type(value)(items)
    if is_dataclass(value) and not isinstance(value, type):
        parts = {one.name: getattr(value, one.name) for one in fields(value)}
        new = {name: _reworded(part, reword, name in _FIELDS_WITH_MESSAGES) for name, part in parts.items()}
        if any(new[name] is not part for name, part in parts.items()):
            changed = replace(value, **new)
            vars(changed).update(vars(value) | new)  # with the folder that it stands for
            return changed
    return value
