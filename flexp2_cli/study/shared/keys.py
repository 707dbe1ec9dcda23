"""Digests that say what a stored step depends on, and the small JSON files that remember them."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flexp2_cli import version
from flexp2_cli.outputs.common.atomic import atomic_path
from flexp2_cli.readers.common.formats import content_file
from flexp2_cli.readers.common.problems import reading
from flexp2_cli.records.compounds import CompoundList, StudyModel
from flexp2_cli.records.peak_table import PeakTable


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=_plain, sort_keys=True).encode()).hexdigest()[:24]


def step_key(*dependencies: Any) -> str:
    """Another version of flexp2 may compute any step differently."""
    return digest(version.__version__, *dependencies)


def compounds_digest(compounds: CompoundList, *more: np.ndarray) -> str:
    """Of their arrays and `more`, without their ids."""
    arrays = [*(getattr(compounds, field.name) for field in fields(compounds)[1:]), *more]
    return hashlib.sha256(b"".join(np.ascontiguousarray(one).tobytes() for one in arrays)).hexdigest()


def model_key(model: StudyModel) -> str:
    """Of all that a measurement depends on. Ids are no part of it, but for those of targets."""
    told = (model.watched, model.merged_into, model.stretches) if model.sought or model.merged_into else ()
    return digest(compounds_digest(model.compounds), model.instrument, *told)


def lineage_of(table: PeakTable) -> str:
    """What a study keeps however it grows or is learnt again. One of version 0.2 has that of its models."""
    used = [one for one in table.intervals if not one.failure and (not one.bridge or one.id in table.interval_ids)]
    return table.settings.get("lineage") or digest(
        table.ids, table.interval_ids, table.spectra, [one.key for one in used]
    )


def file_digests(paths: Sequence[str | None]) -> list[str]:
    digests = []
    for path in map(Path, filter(None, paths)):
        with reading(path), content_file(path).open("rb") as stream:
            digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return digests


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged: all that it holds can be worked out again."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def write_json(content: dict[str, Any], path: Path, indent: int | None = 2) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(content, indent=indent, default=_plain) + "\n", encoding="ascii")


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
