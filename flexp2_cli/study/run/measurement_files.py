"""A run's measurement in the cache, so that an edit or a further run does not cost the measuring of all."""

import io
import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from flexp2_cli.outputs.common.atomic import atomic_path
from flexp2_cli.records.measurement import Background, Leftover, Measurement, ScanResiduals
from flexp2_cli.records.targets import TargetReading


def save_measurement(measurement: Measurement, path: Path) -> None:
    values = {field.name: getattr(measurement, field.name) for field in fields(measurement)}
    arrays: dict[str, Any] = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    arrays |= {"residuals": np.array(measurement.residuals), **measurement.background._asdict()}
    rest = measurement.noise, measurement.leftovers, list(map(asdict, measurement.targets))
    image = io.BytesIO()
    np.savez(image, rest=np.frombuffer(json.dumps(rest, default=lambda one: one.tolist()).encode(), np.uint8), **arrays)
    with atomic_path(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def load_measurement(path: Path) -> Measurement | None:
    """None if the file is missing or damaged."""
    try:
        with path.open("rb") as stream, np.load(stream) as file:
            arrays = dict(file)
        noise, leftovers, targets = json.loads(arrays.pop("rest").tobytes())
        return Measurement(
            noise=tuple(noise),
            residuals=ScanResiduals(*arrays.pop("residuals")),
            background=Background(arrays.pop("scans"), arrays.pop("levels")),
            leftovers=tuple(Leftover(*map(_as_stored, one)) for one in leftovers),
            targets=tuple(
                TargetReading(**one | {name: tuple(one[name]) for name in ("ion_areas", "ion_errors")})
                for one in targets
            ),
            **arrays,
        )
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile, NotImplementedError, RuntimeError):
        return None


def _as_stored(value: Any) -> Any:
    return np.array(value) if isinstance(value, list) else value
