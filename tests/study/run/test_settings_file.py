"""The study that is read back from settings.toml is the one that was written."""

import tomllib
from dataclasses import replace

import pytest

import flexp2_cli as flexp2
from flexp2_cli.cli.run import run
from flexp2_cli.study.run import pipeline

# These say where and how loudly the command runs, not what it computes.
NOT_SAVED = {"output", "force", "quiet", "jobs", "scheduler", "skip-bad", "config"}
OPTIONS = {max(one.opts, key=len).lstrip("-") for one in run.params} - NOT_SAVED
CHANGED = """
    --intervals rows.csv --time-unit ms --layout long --scan-interval 250ms --first-scan 5.1 --decimal comma
    --mz 40.5:120 --exclude-mz 44,50:51 --bin-width 0.5 --bin-edge 0.6 --no-mass-correction --max-drift 12
    --min-signal 25 --from 1.5 --to inf --rank 3 --max-rank 9 --starts 2 --init nmf --seed 7 --coupling 0.1 --snr 30
    --max-iter 50 --tol 1e-7 --no-refine --deskew -0.5 --unimodal --noise-levels noise.csv --library one.msp
    --alkanes ladder.csv --fame-scale fiehn --ri-window 20 --min-match 700 --hits 2 --match-factor similarity
    --samples samples.csv --compounds compounds.csv --curve origin --weighting 1/x --pool-batches
    --exclude-standard a:b --exclude-standard c --tolerance 10 --ion-ratio-tolerance 0 --no-drift-correction
    --max-blank-ratio 0.1 --max-qc-rsd 0.3 --max-d-ratio 0.5 --targets-only --plot-format svg --samples-as-rows
    --grades good,doubtful
"""
FILES = {
    "noise.csv": "sample,noise\nsim_01,2",
    "one.msp": "Name: one\nNum Peaks: 1\n50 999\n",
    "ladder.csv": "carbons,time\n10,9\n11,12",
}


@pytest.fixture
def studies(monkeypatch, tmp_path):
    """Each study stops once it has written its settings, and is put into this list."""
    studies = []

    def write_and_stop(study, folder, _):
        pipeline._write_settings(study, folder)
        studies.append(replace(study, references=study.references.settings))
        raise flexp2.Flexp2Error("Stopped.")

    monkeypatch.setattr(pipeline, "resolve_study", write_and_stop)
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return studies


def test_every_option_is_saved_and_read_back(command, runs, studies, tmp_path):
    saved = set()
    for words in (CHANGED.split(), ["--method", "classic", "--fames", "ladder.csv"]):
        words = [tmp_path / word if word.endswith((".csv", ".msp")) else word for word in words]
        command("run", runs, *words, "-o", "first", code=1)
        command("run", "--config", "first/settings.toml", "-o", "again", code=1)
        assert studies.pop() == studies.pop()
        saved |= set(tomllib.loads((tmp_path / "first/settings.toml").read_text()))
    assert saved == OPTIONS


def test_python_writes_what_the_command_writes(command, runs, studies, tmp_path):
    settings = {
        "survey": flexp2.SurveySettings(max_drift=10),
        "quantify": flexp2.QuantifySettings(compounds="compounds.csv", ion_ratio_tolerance=5),
        "writing": flexp2.OutputSettings(plots=False, grades="good"),
    }
    with pytest.raises(flexp2.Flexp2Error, match="Stopped"):
        flexp2.run_study(runs, output="called", targets_only=True, **settings)
    words = "--max-drift 10 --compounds compounds.csv --ion-ratio-tolerance 5 --grades good --targets-only"
    command("run", runs, *words.split(), "-o", "typed", code=1)
    text = (tmp_path / "called/settings.toml").read_text()
    assert text == (tmp_path / "typed/settings.toml").read_text()
    assert tomllib.loads(text)["compounds"] == str(tmp_path / "compounds.csv")
