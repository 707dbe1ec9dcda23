"""The evidence for each rank that was tried."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from flexp2_cli.outputs.common.components import RANK_MEASURES
from flexp2_cli.outputs.plots.style import ALERT, GREY, panels, saved_figure, say_empty, wrap
from flexp2_cli.records.model import Model

_ROW_HEIGHT = 1.85
_LOWEST_CONSISTENCY = -100  # percent; it has no lower bound, and no other measure is negative


def draw(model: Model, path: Path) -> None:
    evidence, chosen = model.rank_evidence, len(model.kinds)
    verdicts = [wrap(f"Rank {rank}: {text}") for rank, text in zip(evidence.ranks, evidence.verdicts, strict=True)]
    text = "\n".join([wrap(f"Rank {chosen} was chosen (dashed line). {evidence.reason}"), "", *verdicts])
    lowest, highest = min(chosen, *evidence.ranks), max(chosen, *evidence.ranks)
    margin = max(0.3, 0.04 * (highest - lowest))  # keeps the outer dots whole
    text_height = 0.125 * (text.count("\n") + 3)
    order = np.argsort(evidence.ranks, kind="stable")
    with saved_figure(path, 2 * _ROW_HEIGHT + text_height) as figure:
        grid = panels(figure, 0, _ROW_HEIGHT, len(RANK_MEASURES), columns=3)
        for axes, (field, title) in zip(grid, RANK_MEASURES.items(), strict=True):
            values = np.maximum(getattr(evidence, field), _LOWEST_CONSISTENCY)
            known = order[np.isfinite(values[order])]
            if not len(known):
                axes.set_title(title)
                say_empty(axes, "Not measured")
                continue
            axes.plot(evidence.ranks[known], values[known], "o-", color=GREY, markersize=3, linewidth=0.8)
            axes.axvline(chosen, color=ALERT, linewidth=0.8, linestyle="--")
            axes.set(title=title, xlabel="Rank", xlim=(lowest - margin, highest + margin))
            axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
            if field in ("misfit", "residual_structure"):
                # These fall by orders of magnitude until only noise is left, at 1.
                axes.axhline(1, color=GREY, linewidth=0.6, linestyle=":")
                axes.set_yscale("log")
                axes.set_ylim(min(axes.get_ylim()[0], 0.8), max(axes.get_ylim()[1], 11))
                axes.yaxis.set_major_formatter("{x:g}")
                axes.yaxis.set_minor_formatter("")
            elif field == "core_consistency":
                axes.set_ylim(max(min(axes.get_ylim()[0], -5), _LOWEST_CONSISTENCY - 10), 105)
                if np.any(values == _LOWEST_CONSISTENCY):
                    axes.set_yticks([_LOWEST_CONSISTENCY, 0, 100], [f"≤{_LOWEST_CONSISTENCY}", "0", "100"])
            else:
                axes.set_ylim(0, max(axes.get_ylim()[1], 1.05 if field == "start_agreement" else 0.1))
        figure.text(0.3, text_height - 0.1, text, transform=figure.dpi_scale_trans, va="top", fontsize=7)
