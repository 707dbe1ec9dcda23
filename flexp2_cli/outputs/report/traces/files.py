"""The folder traces/. Its files are scripts, since a page on a disk may load nothing else.

A block holds some compounds in some runs, and is never changed. Its index says which areas its traces belong to, so a
trace is shown only under the very number that it was cut for, whatever has become of the result since.
"""

import base64
import hashlib
import json
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flexp2_cli.outputs.common.atomic import atomic_path
from flexp2_cli.records.compounds import Instrument

TRACES_FOLDER = "traces"
RUNS_PER_BLOCK = 48  # as many as the page shows side by side
_FORMAT = 1
_FILE_BYTES = 600_000
_FILE_NAME = re.compile(r"([0-9a-f]{20})(\.json|-\d+\.js)")


@dataclass(frozen=True)
class Cells:
    """K runs x P compounds."""

    samples: Sequence[str]
    ids: Sequence[str]
    marks: np.ndarray  # K x P x 2: the area and its error, which tell one measurement from any other

    def only(self, rows: Sequence[int], columns: Sequence[int]) -> "Cells":
        return Cells([self.samples[k] for k in rows], [self.ids[p] for p in columns], self.marks[np.ix_(rows, columns)])


@dataclass(frozen=True)
class Block:
    name: str
    cells: Cells
    channels: list[list[int]]  # P, that are shown
    parts: list[int]  # P, the number of the file that holds it

    def files(self) -> set[str]:
        return {f"{self.name}.json", *(f"{self.name}-{part}.js" for part in self.parts)}


def cells_of(samples: Sequence[str], ids: Sequence[str], areas: np.ndarray, errors: np.ndarray) -> Cells:
    return Cells(samples, ids, np.stack([areas, errors], axis=2).astype("<f8"))


def write_block(
    folder: Path,
    cells: Cells,
    channels: Sequence[Sequence[int]],
    instrument: Instrument,
    traces: Sequence[Sequence[str]],
) -> None:
    """`traces` are K x P, packed, and "" where there is none. The index comes last, and vouches for the rest."""
    columns = list(zip(*traces, strict=True))
    sizes = np.array([sum(map(len, column)) for column in columns])
    parts = np.unique((np.cumsum(sizes) - sizes) // _FILE_BYTES, return_inverse=True)[1].tolist()
    marks = np.where(np.array([[bool(one) for one in row] for row in traces])[:, :, None], cells.marks, np.nan)
    index = {"format": _FORMAT, "samples": cells.samples, "ids": cells.ids, "channels": channels, "parts": parts}
    text = json.dumps(index | {"marks": base64.b64encode(marks.astype("<f8").tobytes()).decode()})
    name = hashlib.sha256(text.encode()).hexdigest()[:20]
    threshold = float(instrument.threshold * instrument.unit)
    detector = json.dumps({"mz": instrument.mz.tolist(), "noise": float(instrument.noise), "threshold": threshold})
    for part in sorted(set(parts)):
        # Base64 needs no escapes, and json.dumps would look at every character.
        held = ",".join(f'{p}:["' + '","'.join(column) + '"]' for p, column in enumerate(columns) if parts[p] == part)
        _write(folder / TRACES_FOLDER / f"{name}-{part}.js", f'receiveTraces("{name}-{part}",{detector},{{{held}}});\n')
    _write(folder / TRACES_FOLDER / f"{name}.json", text)


def _write(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode("ascii"))


def _blocks(folder: Path) -> list[Block]:
    """Those that are whole, the newest first."""
    present, found = {path.name for path in (folder / TRACES_FOLDER).glob("*")}, []
    for name in sorted(name for name in present if _FILE_NAME.fullmatch(name) and name.endswith(".json")):
        with suppress(OSError, ValueError, KeyError, TypeError):
            path = folder / TRACES_FOLDER / name
            content = path.read_bytes()
            if hashlib.sha256(content).hexdigest().startswith(path.stem):
                index = json.loads(content)
                marks = np.frombuffer(base64.b64decode(index["marks"]), "<f8")
                cells = Cells(index["samples"], index["ids"], marks.reshape(-1, len(index["ids"]), 2))
                block = Block(path.stem, cells, index["channels"], index["parts"])
                if index["format"] == _FORMAT and block.files() <= present:
                    found.append((path.stat().st_mtime_ns, block))
    return [block for _, block in sorted(found, key=lambda pair: -pair[0])]


class Shelf:
    """Where a folder holds the traces of these cells. With `channels`, only traces of those count."""

    def __init__(self, folder: Path, cells: Cells, channels: Sequence[Sequence[int]] | None = None) -> None:
        self.is_held = np.zeros(cells.marks.shape[:2], bool)
        self._used: list[tuple[Block, np.ndarray, np.ndarray, np.ndarray]] = []
        samples, ids = ({name: place for place, name in enumerate(names)} for names in (cells.samples, cells.ids))
        for block in _blocks(folder) if self.is_held.size else ():
            rows = np.array([samples.get(name, -1) for name in block.cells.samples])
            columns = np.array([ids.get(name, -1) for name in block.cells.ids])
            if channels is not None:
                columns[[list(channels[p]) != own for p, own in zip(columns, block.channels, strict=True)]] = -1
            grid = np.ix_(rows, columns)
            is_listed = np.outer(rows >= 0, columns >= 0)
            serves = is_listed & (cells.marks[grid] == block.cells.marks).all(2) & ~self.is_held[grid]
            if serves.any():
                k, p = np.nonzero(serves)
                self.is_held[rows[k], columns[p]] = True
                self._used.append(
                    (block, np.where(serves.any(1), rows, -1), np.where(serves.any(0), columns, -1), serves)
                )

    def files(self) -> set[str]:
        return {name for block, *_ in self._used for name in block.files()}

    def for_page(self) -> list[dict[str, Any]]:
        """Each block's runs and compounds as places in the result, or -1; and the cells that it does not serve."""
        return [
            {
                "name": block.name,
                "samples": rows.tolist(),
                "compounds": columns.tolist(),
                "parts": block.parts,
                "lacking": np.flatnonzero(np.outer(rows >= 0, columns >= 0) & ~serves).tolist(),
            }
            for block, rows, columns, serves in self._used
        ]


def remove_traces(folder: Path, kept: Collection[str] = ()) -> None:
    """What cannot be removed now does no harm, and is tried again next time."""
    for path in (folder / TRACES_FOLDER).glob("*"):
        if _FILE_NAME.fullmatch(path.name) and path.name not in kept:
            with suppress(OSError):
                path.unlink()
    with suppress(OSError):
        (folder / TRACES_FOLDER).rmdir()
