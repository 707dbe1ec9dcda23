import re

import pytest
from click.testing import CliRunner

from flexp2_cli.cli.help_groups import GROUPS
from flexp2_cli.cli.main import COMMANDS, flexp2


def options_of(name):
    return [max(one.opts, key=len) for one in flexp2.get_command(None, name).params if not getattr(one, "hidden", True)]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_lists_every_option_once(name):
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", CliRunner().invoke(flexp2, [name, "--help"]).output, re.M)
    assert set(listed) >= set(options_of(name))
    assert len(listed) == len(set(listed))


def test_the_groups_name_real_options_and_leave_few_for_the_first():
    grouped = {f"--{name}" for names in GROUPS.values() for name in names.split()}
    assert grouped - {option for name in COMMANDS for option in options_of(name)} == {"--help"}
    assert len(set(options_of("run")) - grouped) <= 10
