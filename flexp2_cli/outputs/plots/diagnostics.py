"""How well the model fits, and how the solver got there."""

from os.path import commonprefix
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from flexp2_cli.outputs.plots.style import ALERT, GREY, draw_traces, panels, saved_figure, say_empty, shorten, wrap
from flexp2_cli.records.model import Diagnostics, Model

_NAMED_SAMPLES = 45
_NAMED_POOR_SAMPLES = 5
_NAME_LENGTH = 20
_BLUE = "#0072b2"


def draw(model: Model, path: Path) -> None:
    with saved_figure(path, 7.2) as figure:
        _draw_residuals(panels(figure, 0, 2.1)[0], model)
        _draw_sample_misfit(panels(figure, 2.1, 2.9, below=1.15)[0], model)
        convergence, starts = panels(figure, 5.0, 2.2, count=2, columns=2)
        _draw_convergence(convergence, model.diagnostics)
        _draw_starts(starts, model.diagnostics)


def _draw_residuals(axes: Axes, model: Model) -> None:
    found = model.diagnostics
    for chosen, colour in ((~found.poor_fit, GREY), (found.poor_fit, ALERT)):
        draw_traces(axes, model.times[chosen], found.residual_norms[chosen], colour)
    axes.locator_params(axis="x", nbins=10)
    axes.set_title(f"Residual of each scan; explained variance {found.explained_variance:.3%}")
    axes.set(xlabel="Retention time (min)", ylabel="Residual norm (counts)", ylim=(0, None))


def _draw_sample_misfit(axes: Axes, model: Model) -> None:
    misfit, poor = model.diagnostics.sample_misfit, model.diagnostics.poor_fit
    numbers = np.arange(1, len(misfit) + 1)
    thickness = min(8.0, 300 / len(misfit))
    axes.vlines(numbers, 0, misfit, colors=[ALERT if flag else "#999999" for flag in poor], linewidths=thickness)
    axes.axhline(1, color=GREY, linewidth=0.6, linestyle=":")
    axes.set(ylabel="Residual / noise", xlim=(0, len(misfit) + 1), ylim=(0, None))
    axes.set_title(f"Misfit by sample; badly fitting (orange): {poor.sum()}")
    if len(misfit) <= _NAMED_SAMPLES:
        axes.set_xticks(numbers, _short_names(model.samples), rotation=90, fontsize=6)
        return
    axes.set_xlabel("Sample number")
    worst = [sample for sample in np.argsort(-misfit) if poor[sample]][:_NAMED_POOR_SAMPLES]
    names = ", ".join(f"{shorten(model.samples[sample], 30)} (number {sample + 1})" for sample in worst)
    if worst:
        axes.text(0, -0.38, wrap(f"Worst: {names}"), transform=axes.transAxes, va="top", fontsize=7, color=ALERT)


def _short_names(samples: tuple[str, ...]) -> list[str]:
    """Long names first lose the start that they all share."""
    shared = 0
    if len(samples) > 1 and max(map(len, samples)) > _NAME_LENGTH:
        shared = len(commonprefix(samples))  # noqa: RUF071 (these are no paths)
    return [shorten("…" * bool(shared) + sample[shared:], _NAME_LENGTH) for sample in samples]


def _draw_convergence(axes: Axes, found: Diagnostics) -> None:
    axes.set_title("Cost of the best start, which " + ("converged" if found.converged else "did not converge"))
    if not np.any(found.cost > 0):
        say_empty(axes, "Nothing to fit")
        return
    axes.plot(np.arange(1, len(found.cost) + 1), found.cost, color=_BLUE, marker="." if len(found.cost) < 20 else "")
    axes.set_xlabel("Iteration")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if found.cost.max() > 10 * found.cost.min() > 0:
        axes.set_yscale("log")
        # The default labels are mathtext, which is switched off.
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")


def _draw_starts(axes: Axes, found: Diagnostics) -> None:
    axes.set_title("Spread over the starts")
    if not np.any(found.start_costs > 0):
        say_empty(axes, "Nothing to fit")
        return
    excess = 100 * (found.start_costs / max(found.start_costs[found.best_start], 1e-300) - 1)
    inits = np.array(found.start_inits)
    for number, init in enumerate(dict.fromkeys(found.start_inits)):
        chosen = inits == init
        axes.plot(excess[chosen], found.start_agreement[chosen], "os^D"[number % 4], fillstyle="none", label=init)
    axes.set(xlabel="Cost above the best start (%)", ylabel="Lowest spectral cosine")
    # Fixed least ranges, so that starts which agree look alike.
    axes.set_xlim(min(axes.get_xlim()[0], -0.05), max(axes.get_xlim()[1], 1))
    axes.set_ylim(min(axes.get_ylim()[0], 0.95), max(axes.get_ylim()[1], 1.003))
    axes.legend()
