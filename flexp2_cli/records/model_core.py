"""The part of a stored `Model` that new runs are measured with. It is a third of the datasets, under their names."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexp2_cli.records.model import Template


@dataclass(frozen=True)
class CoreTrust:
    below_detection: np.ndarray


@dataclass(frozen=True)
class CoreDiagnostics:
    skew: float
    sample_misfit: np.ndarray


@dataclass(frozen=True)
class ModelCore:
    mz: np.ndarray
    times: np.ndarray
    spectra: np.ndarray
    profiles: np.ndarray
    amounts: np.ndarray
    areas: np.ndarray
    kinds: tuple[str, ...]
    trust: CoreTrust
    diagnostics: CoreDiagnostics
    settings: dict[str, Any]
    calibration: Template | None = None
