"""The table of per-sample noise levels."""

from pathlib import Path

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.tables.table import read_table

_COLUMNS = {"sample": ("name", "sample name", "run"), "noise": ("noise level", "level", "sigma")}
_WIDEST_RATIO = 1e6


def read_noise_levels(path: Path) -> tuple[tuple[str, float], ...]:
    table = read_table(path, _COLUMNS, required=("sample", "noise"), numeric=()).with_amounts(["noise"])
    levels: dict[str, float] = {}
    for row in table.rows:
        sample, level = row.text("sample"), table.number(row, "noise")
        if sample in levels:
            raise table.error(row, f"{sample} has a noise level already. Remove one of its rows.")
        if level <= 0:
            raise table.error(row, f"the noise level is {level:g}. Give one above zero.")
        levels[sample] = level
    if not levels:
        raise Flexp2Error(f"{path} has no rows. Give one for each sample, with its name and its noise level.")
    if max(levels.values()) > _WIDEST_RATIO * min(levels.values()):
        raise Flexp2Error(f"{path}: the noise levels differ more than a million-fold. Check their units.")
    return tuple(sorted(levels.items()))
