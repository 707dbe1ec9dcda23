"""The functions for notebooks and scripts: a thin front, like `cli/`, on the code in `study/`."""

from flexp2_cli.api.example import example_runs
from flexp2_cli.api.export import export_result
from flexp2_cli.api.interval import fit, load_result, read_runs, save_result
from flexp2_cli.api.study import apply_result, identify_peaks, quantify_peaks, run_study
from flexp2_cli.api.tables import Quantities, Table, to_pandas
from flexp2_cli.records.model import Model
from flexp2_cli.records.peak_table import PeakTable
from flexp2_cli.records.run import Run
from flexp2_cli.records.settings import (
    BinSettings,
    FitSettings,
    IdentifySettings,
    OutputSettings,
    QuantifySettings,
    ReadSettings,
    SurveySettings,
)

__all__ = [
    "BinSettings", "FitSettings", "IdentifySettings", "Model", "OutputSettings", "PeakTable", "QuantifySettings",
    "Quantities", "ReadSettings", "Run", "SurveySettings", "Table", "apply_result", "example_runs", "export_result",
    "fit", "identify_peaks", "load_result", "quantify_peaks", "read_runs", "run_study", "save_result", "to_pandas",
]  # fmt: skip
