"""How the components of one model are shown, alike in the terminal, the plots and the report."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from flexp2_cli.records.model import Model

RANK_MEASURES = {
    "misfit": "Residual / noise",
    "residual_structure": "Residual structure",
    "core_consistency": "Core consistency (%)",
    "start_agreement": "Share of starts agreeing",
    "shape_error": "Peak shape error",
}
# Okabe and Ito's colours, which colour-blind readers tell apart, then darker ones.
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#5d3a9b",
    "#8c510a",
    "#999933",
    "#882255",
)
_GREYS = ("#808080", "#333333", "#b0b0b0")


def component_colours(kinds: Sequence[str]) -> list[str]:
    colours, greys = cycle(_COLOURS), cycle(_GREYS)
    return [next(greys if kind in ("baseline", "noise") else colours) for kind in kinds]


def component_currents(model: Model) -> np.ndarray:
    """R x K x m: each component's part of the total ion current, in counts."""
    return np.moveaxis(model.profiles * (model.amounts * model.spectra.sum(axis=0))[:, None, :], 2, 0)


def signal_shares(model: Model) -> np.ndarray:
    """Each component's share of the fitted signal, 0 to 1."""
    totals = np.nansum(np.abs(model.areas), axis=0)
    return totals / (totals.sum() or 1.0)
