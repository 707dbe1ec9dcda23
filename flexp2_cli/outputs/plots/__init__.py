"""The figures of a result."""

from pathlib import Path

from flexp2_cli.outputs.plots.diagnostics import plot_diagnostics
from flexp2_cli.outputs.plots.profiles import plot_profiles
from flexp2_cli.outputs.plots.rank import plot_rank_evidence
from flexp2_cli.outputs.plots.spectra import plot_spectra
from flexp2_cli.outputs.plots.study import plot_study
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable


def plot_result(result: Model | PeakTable, folder: Path, suffix: str) -> None:
    if isinstance(result, PeakTable):
        plot_study(result, folder / f"compounds.{suffix}")
        return
    plot_profiles(result, folder / f"profiles.{suffix}")
    plot_spectra(result, folder / f"spectra.{suffix}")
    plot_diagnostics(result, folder / f"diagnostics.{suffix}")
    if result.settings.get("rank") is None and len(result.rank_evidence.ranks):
        plot_rank_evidence(result, folder / f"rank.{suffix}")
