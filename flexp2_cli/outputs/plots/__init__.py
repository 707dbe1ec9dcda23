"""The figures of one resolved interval."""

from pathlib import Path

from flexp2_cli.outputs.plots.diagnostics import plot_diagnostics
from flexp2_cli.outputs.plots.profiles import plot_profiles
from flexp2_cli.outputs.plots.rank import plot_rank_evidence
from flexp2_cli.outputs.plots.spectra import plot_spectra
from flexp2_cli.records.model import Model


def plot_model(model: Model, folder: Path, suffix: str) -> None:
    plot_profiles(model, folder / f"profiles.{suffix}")
    plot_spectra(model, folder / f"spectra.{suffix}")
    plot_diagnostics(model, folder / f"diagnostics.{suffix}")
    if len(model.rank_evidence.ranks) > 1:
        plot_rank_evidence(model, folder / f"rank.{suffix}")
