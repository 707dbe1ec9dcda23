"""Whether a difference between groups could as well be one between batches, or drift."""

from collections.abc import Iterator, Sequence

import numpy as np

from flexp2_cli.quantify.runs import Runs
from flexp2_cli.records.quantification import sequence

_MOSTLY = 0.5  # the share of a group's variance that the batches explain, or of the order's that the groups do
_FULLY = 1 - 1e-9


def confounding_warnings(runs: Runs, groups: Sequence[np.ndarray]) -> Iterator[str]:
    """`groups` holds the runs of each."""
    if len(groups) < 2:
        return
    rows = np.concatenate(groups)
    labels = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    batches = np.zeros(len(runs.injections), int)
    for number, batch in enumerate(runs.batches):
        batches[batch] = number
    by_batch = max(_explained(labels == label, batches[rows]) for label in range(len(groups)))
    places = sequence(runs.injections).argsort()[rows].argsort().argsort()
    if by_batch >= _MOSTLY:
        yield (
            f"The groups {'' if by_batch > _FULLY else 'mostly '}coincide with the batches, so what differs in "
            "differences.csv may be the batch. Spread each group over all batches."
        )
    elif _explained(places, labels) >= _MOSTLY:
        yield (
            "The groups follow the order of injection, so what differs in differences.csv may be drift. "
            "Inject the samples in random order, and give that order in the sheet."
        )


def _explained(values: np.ndarray, classes: np.ndarray) -> float:
    """The share of the values' variance that lies between the classes."""
    means = np.bincount(classes, values) / np.maximum(np.bincount(classes), 1)
    return float(means[classes].var() / values.var())
