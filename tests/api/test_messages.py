"""A caller in Python is told Python's names."""

import ast
import inspect
import re
from dataclasses import replace
from pathlib import Path

import pytest

import flexp2_cli as flexp2
from flexp2_cli.api import messages
from flexp2_cli.api.messages import in_python
from flexp2_cli.outputs.results import read_result
from tests.made_up_results import made_up_model

PACKAGE = Path(flexp2.__file__).parent
# Their text is for the command line, or goes into a file and is no message.
NOT_FOR_PYTHON = "cli/", "api/example.py", "outputs/report/", "outputs/simulated_study.py", "study/run/settings_file.py"
# What has no Python form, and another program's flag.
TYPED_ANYWAY = re.compile(r"`flexp2 inspect[^`]*`|\(--simAsSpectra\)")
FUNCTIONS = [one for name in flexp2.__all__ if inspect.isfunction(one := getattr(flexp2, name))]


def texts_in(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = (node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings)
    return [value for value in constants if isinstance(value, str)]


def test_no_message_keeps_a_flag_or_a_command():
    paths = (path for path in PACKAGE.rglob("*.py") if path != Path(messages.__file__))
    paths = (path for path in paths if not path.relative_to(PACKAGE).as_posix().startswith(NOT_FOR_PYTHON))
    texts = [TYPED_ANYWAY.sub("", text) for path in paths for text in texts_in(path)]
    typed = re.compile(r"(?<![\w-])(--[a-z]|-[ojq]\b)|`flexp2 ")
    assert sum(bool(typed.search(text)) for text in texts) > 40
    assert [text for text in map(in_python, texts) if typed.search(text)] == []


def test_every_function_rewords_and_the_names_are_real():
    assert {one.__code__ for one in FUNCTIONS} == {messages.speaks_python(print).__code__}
    assert set(messages.FUNCTIONS.values()) <= {one.__name__ for one in FUNCTIONS}
    arguments = {name for one in FUNCTIONS for name in inspect.signature(one).parameters}
    assert {*messages.ARGUMENTS, *messages.SWITCHES} <= arguments


@pytest.mark.parametrize(
    ("typed", "told"),
    [
        ("Add --force.", "Add `force=True`."),
        ("Change --mz or --exclude-mz.", "Change `BinSettings.mz_range` or `BinSettings.exclude_mz`."),
        ("Try --rank auto.", "Try `FitSettings(rank=None)`."),
        ("Give --decimal comma", "Give `ReadSettings(decimal=',')`"),
        ("--time-unit settles it", "`ReadSettings.time_unit` settles it"),
        ("Run `flexp2 identify` again, or add --library", "Run `identify_peaks` again, or add `libraries`"),
        ("a--force, b --force.cdf and c --to/d", "a--force, b --force.cdf and c --to/d"),
    ],
)
def test_options_and_commands_are_reworded_but_not_files(typed, told):
    assert in_python(typed) == told


def test_errors_and_returned_warnings_are_pythons_and_stored_ones_are_not(tmp_path):
    flexp2.save_result(replace(made_up_model(), warnings=("Raise --max-iter.",)), tmp_path, plots=False)
    model = flexp2.load_result(tmp_path)
    assert model.warnings == ("Raise `FitSettings.max_iter`.",)
    with pytest.warns(flexp2.Flexp2Warning) as caught:
        flexp2.export_result(model, "mztab", output=tmp_path / "exported")
    assert any("export with `polarity`" in str(warning.message) for warning in caught)
    with pytest.raises(flexp2.Flexp2Error, match="Add `force=True` to replace it"):
        flexp2.save_result(model, tmp_path)
    flexp2.save_result(model, tmp_path, plots=False, force=True)
    assert read_result(tmp_path).warnings == ("Raise --max-iter.",)
