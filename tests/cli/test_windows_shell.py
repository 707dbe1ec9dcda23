import click
import pytest

from flexp2_cli.cli.main import COMMANDS, flexp2
from flexp2_cli.cli.windows_shell import expand_arguments


def expanded(name, *words):
    return expand_arguments(flexp2.get_command(click.Context(flexp2), name), list(words))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.msp", "b.msp", "sheet [1].xlsx", "~$sheet [1].xlsx", "study", "run.cdf"):
        (tmp_path / name).touch()


@pytest.mark.parametrize("flag", ["--samples", "--compounds", "--alkanes", "--fames", "--intervals", "--config"])
@pytest.mark.parametrize("pattern", ["*.xlsx", "sheet [1].*"])
def test_every_option_that_takes_a_file_takes_a_glob(flag, pattern):
    for words in ([flag, pattern], [f"{flag}={pattern}"]):
        assert expanded("run", "*.cdf", "-q", *words) == ["*.cdf", "-q", flag, "sheet [1].xlsx"]


def test_a_result_is_expanded_but_runs_and_text_are_not():
    assert expanded("apply", "--force", "st*", "*.cdf") == ["--force", "study", "*.cdf"]
    assert expanded("run", "--exclude-standard", "st*") == ["--exclude-standard", "st*"]


def test_several_matches_repeat_an_option_or_are_refused():
    assert expanded("identify", "--library", "*.msp") == ["--library", "a.msp", "--library", "b.msp"]
    with pytest.raises(click.UsageError, match=r"matches a\.msp, b\.msp"):
        expanded("identify", "--alkanes", "*.msp")


@pytest.mark.parametrize("name", COMMANDS)
def test_what_matches_nothing_reaches_the_command_as_typed(name):
    words = ["absent*", "--unknown", "-o", "new*", "--samples"]
    assert expanded(name, *words) == words
