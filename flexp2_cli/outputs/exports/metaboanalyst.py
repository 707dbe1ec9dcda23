"""The table that MetaboAnalyst takes: a row for each run, with its class."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.exports.features import LISTED_NAMES, Features, unknown_areas
from flexp2_cli.outputs.exports.text import one_line, write_table
from flexp2_cli.wording import first_few

_NO_GROUPS = ("qc", "blank")  # in any case; every other class is compared as a group of the study
_FEWEST_GROUPS, _FEWEST_SAMPLES = 2, 3
_AS_EMPTY = "Their cells are empty. MetaboAnalyst fills such cells with a low value unless you choose otherwise."


def without_standards(features: Features) -> Features:
    kept = [k for k, run in enumerate(features.runs) if run.type in ("sample", *_NO_GROUPS)]
    if not kept:
        raise Flexp2Error(
            f"{features.folder} holds only standards and checks, which MetaboAnalyst has no use for. "
            "Check the types in its sample sheet."
        )
    return replace(features, runs=tuple(features.runs[k] for k in kept), areas=features.areas[kept])


def write_metaboanalyst(features: Features, path: Path) -> list[str]:
    """Names may repeat, as among isomers, so each heading starts with the id."""
    headings = ["Sample", "Class", *(f"{row.id} {row.name}" for row in features.rows)]
    rows = ([run.sample, run.group, *areas] for run, areas in zip(features.runs, features.areas.tolist(), strict=True))
    changed = write_table([headings, *rows], path)
    return [*_refusals(features), *unknown_areas(features, _AS_EMPTY), *changed]


def _refusals(features: Features) -> Iterator[str]:
    """What its checks of an upload would stop at."""
    sizes = Counter(one_line(run.group) for run in features.runs if run.group.lower() not in _NO_GROUPS)
    if len(sizes) < _FEWEST_GROUPS:
        yield (
            f"MetaboAnalyst needs {_FEWEST_GROUPS} groups or more, and there {'is one' if sizes else 'are none'}. "
            "Give the sample sheet a column called group, and run `flexp2 quantify` with it."
        )
    if small := [f"{group} ({size})" for group, size in sizes.items() if size < _FEWEST_SAMPLES]:
        yield (
            f"MetaboAnalyst needs three samples in each group. There are fewer in {first_few(small, LISTED_NAMES)}. "
            "Join or remove such groups with its Edit Groups, or in the sample sheet."
        )
    names = (*(run.sample for run in features.runs), *(row.name for row in features.rows))
    if special := [name for name in names if not name.isascii()]:
        yield f"MetaboAnalyst may refuse the special letters in {first_few(special, LISTED_NAMES)}. Respell them if so."
