"""What the docstrings and the README tell users to type."""

import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import flexp2_cli as flexp2
from flexp2_cli.cli.main import flexp2 as command

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def notebook_folder(tmp_path_factory):
    """Shared, so that later examples resume the study of an earlier one."""
    return tmp_path_factory.mktemp("notebook")


@pytest.mark.parametrize("name", sorted(set(flexp2.__all__) - {"__version__"}))
def test_each_public_name_has_an_example_that_runs(name, notebook_folder, monkeypatch):
    monkeypatch.chdir(notebook_folder)
    example = doctest.DocTestParser().get_doctest(getattr(flexp2, name).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_the_readme_leads_from_exports_to_concentrations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = re.findall(r"^    flexp2 (.+)$", (ROOT / "README.md").read_text(encoding="utf-8"), re.MULTILINE)
    for line in lines:
        result = CliRunner().invoke(command, shlex.split(line, comments=True), catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
    assert "Simulated compound 6" in (tmp_path / "study" / "peaks.csv").read_text()
    assert "pass" in (tmp_path / "batch" / "calibration.csv").read_text()
    assert "sim_15" in (tmp_path / "tonight" / "concentrations.csv").read_text()


def test_the_manuals_script_runs_without_a_main_guard(tmp_path):
    blocks = re.findall(r"```python\n(.+?)```", (ROOT / "docs" / "python.md").read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "script.py").write_text("\n".join(['print("began")', *blocks]))
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.count("began")) == (0, "", 1)
    assert (tmp_path / "nightly" / "concentrations.csv").is_file()
