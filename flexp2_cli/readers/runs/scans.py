"""What every format's reader hands over: the scans of a file, a block at a time."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

BLOCK_POINTS = 1 << 16  # small enough for the allocator to reuse its memory


class Label(IntEnum):
    """The bits of what a file says about a scan."""

    SIM = 1
    NEGATIVE = 2
    POSITIVE = 4


@dataclass(frozen=True)
class Block:
    """Some scans in the file's order, with their points end to end."""

    times: np.ndarray  # scans, seconds
    sizes: np.ndarray  # scans, points in each
    masses: np.ndarray  # points
    intensities: np.ndarray  # points
    flagged: np.ndarray | None = None  # points, bool: the file calls them saturated
    ranges: np.ndarray | None = None  # scans x 2: the m/z range that the file declares
    labels: np.ndarray | None = None  # scans, sums of Label

    def keep_points(self, keep: np.ndarray) -> "Block":
        scan_of_point = np.repeat(np.arange(len(self.times)), self.sizes)
        sizes = np.bincount(scan_of_point[keep], minlength=len(self.times))
        flagged = None if self.flagged is None else self.flagged[keep]
        return replace(self, sizes=sizes, masses=self.masses[keep], intensities=self.intensities[keep], flagged=flagged)

    def take_scans(self, scans: np.ndarray) -> "Block":
        """Without their declared ranges and labels."""
        points = spread((np.cumsum(self.sizes) - self.sizes)[scans], self.sizes[scans])
        flagged = None if self.flagged is None else self.flagged[points]
        return Block(self.times[scans], self.sizes[scans], self.masses[points], self.intensities[points], flagged)


Blocks = Generator[Block, None, None]


@dataclass
class ScanStream:
    """A reader may fill in the other fields until its blocks run out."""

    format: str
    blocks: Blocks = field(init=False)
    in_pieces: bool = False  # scans with the same time are parts of one scan
    listed_mz: np.ndarray | None = None  # the channels of a table, also those that hold only zeros
    points: int = 0  # in all, where the file says so before its scans
    polarity: str = ""  # as in `Run`, where the file gives one for all its scans
    warnings: list[str] = field(default_factory=list)


def spread(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The positions start, start + 1, ... of each stretch, end to end."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def join(blocks: list[Block]) -> Block:
    """One block of many, in double precision and without their declared ranges."""
    flagged = None
    if any(block.flagged is not None for block in blocks):
        flagged = np.concatenate([np.zeros(len(b.masses), bool) if b.flagged is None else b.flagged for b in blocks])
    return Block(
        np.concatenate([block.times for block in blocks]),
        np.concatenate([block.sizes for block in blocks]),
        np.concatenate([block.masses for block in blocks], dtype=float),
        np.concatenate([block.intensities for block in blocks], dtype=float),
        flagged,
    )


def block_of_matrix(times: np.ndarray, mz: np.ndarray, counts: np.ndarray) -> Block:
    """The cells of scans x m/z that are not zero."""
    filled = counts != 0
    return Block(times, filled.sum(1), np.broadcast_to(mz, counts.shape)[filled], counts[filled])
