"""ANDI-MS (AIA netCDF) files."""

from pathlib import Path
from typing import Any

import numpy as np

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.limits import MAX_FILE_BYTES, MAX_SCAN_POINTS, MAX_SCANS
from flexp2_cli.readers.common.names import SECONDS_PER, time_unit
from flexp2_cli.readers.common.problems import damaged, truncated
from flexp2_cli.readers.runs.netcdf import Dataset, Variable, open_netcdf
from flexp2_cli.readers.runs.scans import BLOCK_POINTS, Block, Blocks, ScanStream, spread

_NULL = -9999
# What netCDF stores where nothing was written, by the bytes of a signed integer. For unsigned ones it is their
# highest value, which a saturated detector gives too.
_INTEGER_FILLS = {2: -(2**15) + 1, 4: -(2**31) + 1, 8: -(2**63) + 2}
_FLOAT_FILL = 9e36
_SATURATED = 0x40
_EXPORT_SPECTRA = "Export the run's mass spectra as ANDI-MS (AIA)."


def read_andi(path: Path) -> ScanStream:
    stream = ScanStream("andi")
    stream.blocks = _blocks(path, stream)
    return stream


def _blocks(path: Path, stream: ScanStream) -> Blocks:
    with open_netcdf(path) as dataset:
        file = _AndiFile(path, dataset)
        scans = np.flatnonzero((file.starts >= 0) & (file.times != _NULL))
        if missing := len(file.times) - len(scans):
            stream.warnings.append(f"{missing} of its {len(file.times)} scans are marked as missing and were left out.")
        file.check_scans(scans)
        declared = str(dataset.attribute("test_ionization_polarity")).lower()
        stream.polarity = next((polarity for polarity in ("positive", "negative") if polarity in declared), "")
        stream.points = int(file.sizes[scans].sum())
        scans = scans[np.argsort(file.starts[scans], kind="stable")]
        for group in np.split(scans, np.flatnonzero(np.diff(file.starts[scans] // BLOCK_POINTS)) + 1):
            if len(group):
                yield file.block(group)
        if file.lost_readings:
            stream.warnings.append(f"{file.lost_readings:,} of its readings are marked as missing and count as zero.")


def _scalar(value: Any, default: float) -> float:
    """A numeric attribute, which some writers store as text."""
    try:
        number = float(np.ravel(value)[0])
    except (TypeError, ValueError, IndexError):
        return default
    return default if number == _NULL else number


def _never_written(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":
        return (values > _FLOAT_FILL) & (values < 1e37)
    fill = _INTEGER_FILLS.get(values.itemsize) if values.dtype.kind == "i" else None
    return np.zeros(len(values), bool) if fill is None else values == fill


def _declared_missing(values: np.ndarray, variable: Variable) -> np.ndarray:
    """Equal to the variable's own mark for "no value". A mark of zero says nothing that zero would not."""
    missing = np.zeros(len(values), bool)
    for mark in (variable.attribute("_FillValue"), variable.attribute("missing_value")):
        if mark is not None and np.asarray(mark).dtype.kind in "iuf" and np.size(mark) == 1 and mark != 0:
            missing |= np.isnan(values) if np.isnan(mark) else values == np.asarray(mark).astype(values.dtype)
    return missing


def _per_scan_values(variable: Variable) -> np.ndarray:
    values = variable.read(0, variable.shape[0])
    return np.where(_never_written(values) | _declared_missing(values, variable), _NULL, values.astype(float))


class _AndiFile:
    def __init__(self, path: Path, dataset: Dataset) -> None:
        self.path, self.dataset, self.lost_readings = path, dataset, 0
        self.refuse_other_experiments()
        self.masses, self.intensities = self.required("mass_values"), self.required("intensity_values")
        self.points = self.masses.shape[0]
        if self.intensities.shape != self.masses.shape:
            raise damaged(path, f"it holds {self.points:,} masses but {self.intensities.shape[0]:,} intensities")
        self.time_variable = self.required("scan_acquisition_time")
        if self.time_variable.shape[0] > MAX_SCANS or self.points > MAX_FILE_BYTES // 8:
            claim = f"{self.time_variable.shape[0]:,} scans and {self.points:,} points"
            raise damaged(path, f"it claims {claim}, which is beyond the limits")
        self.times = _per_scan_values(self.time_variable)
        flags = self.whole_numbers("flag_count")
        self.flags = np.zeros(len(self.times), int) if flags is None else np.maximum(flags, 0)
        self.starts, self.sizes = self.locate_scans()
        self.ranges = self.declared_ranges()

    def refuse_other_experiments(self) -> None:
        if "library" in str(self.dataset.attribute("experiment_type")).lower():
            raise Flexp2Error(f"{self.path} is a library of spectra, not a GC-MS run. Leave it out.")
        if self.dataset.variable("mass_values") is None:
            traces = any(self.dataset.variable(name) for name in ("ordinate_values", "total_intensity"))
            found = "only a chromatogram, without mass spectra" if traces else "no mass spectra"
            raise Flexp2Error(f"{self.path} holds {found}. {_EXPORT_SPECTRA}")

    def required(self, name: str) -> Variable:
        variable = self.dataset.variable(name)
        if variable is None or len(variable.shape) != 1 or variable.dtype.kind not in "iuf":
            raise Flexp2Error(f"{self.path} has no usable {name}. {_EXPORT_SPECTRA}")
        return variable

    def per_scan(self, name: str) -> np.ndarray | None:
        variable, scans = self.dataset.variable(name), len(self.times)
        if variable is None or variable.dtype.kind not in "iuf" or variable.shape not in ((scans,), (scans + 1,)):
            return None
        return _per_scan_values(variable)

    def whole_numbers(self, name: str) -> np.ndarray | None:
        values = self.per_scan(name)
        if values is None and self.dataset.variable(name) is None:
            return None
        if values is None or not np.all((np.abs(values) < 2**53) & (values == np.rint(values))):
            raise damaged(self.path, f"its {name} does not give a whole number for each scan")
        return values[: len(self.times)].astype(np.int64)

    def locate_scans(self) -> tuple[np.ndarray, np.ndarray]:
        starts, sizes = self.whole_numbers("scan_index"), self.whole_numbers("point_count")
        if sizes is not None:
            stored = np.maximum(sizes, 0) + self.flags
            starts = np.cumsum(stored) - stored if starts is None else starts
            return np.where(sizes == _NULL, -1, starts), sizes
        if starts is None:
            raise Flexp2Error(f"{self.path} has neither scan_index nor point_count. {_EXPORT_SPECTRA}")
        index = self.per_scan("scan_index")
        end = int(index[-1]) if index is not None and len(index) > len(starts) and 0 < index[-1] < self.points else None
        sizes = np.zeros_like(starts)
        sizes[starts >= 0] = np.diff(starts[starts >= 0], append=end or self.points)
        return starts, sizes - self.flags

    def declared_ranges(self) -> np.ndarray | None:
        low, high = self.per_scan("mass_range_min"), self.per_scan("mass_range_max")
        if low is not None and high is not None:
            return np.column_stack([low[: len(self.times)], high[: len(self.times)]])
        span = [_scalar(self.dataset.attribute(name), np.nan) for name in ("global_mass_min", "global_mass_max")]
        return np.tile(span, (len(self.times), 1))

    def check_scans(self, scans: np.ndarray) -> None:
        sizes = self.sizes[scans] + self.flags[scans]
        starts, ends = self.starts[scans], self.starts[scans] + sizes
        if self.dataset.is_stream and ends.max(initial=0) > self.points:
            raise truncated(self.path, f"after {self.points:,} of its {ends.max():,} points")
        for wrong, cause in (
            ((self.sizes[scans] < 0), "has a negative number of points"),
            ((ends > self.points) & (sizes > 0), f"reaches past the end of the {self.points:,} points stored"),
            (sizes > MAX_SCAN_POINTS, f"has more than the limit of {MAX_SCAN_POINTS:,} points"),
        ):
            if wrong.any():
                raise damaged(self.path, f"scan {scans[wrong.argmax()] + 1} {cause}")
        filled = np.flatnonzero(sizes)
        filled = filled[np.argsort(starts[filled], kind="stable")]
        if (shared := ends[filled[:-1]] > starts[filled[1:]]).any():
            raise damaged(self.path, f"scan {scans[filled[shared.argmax()]] + 1} shares its points with another")
        if len(filled):
            self.check_last_scan(scans[filled[-1]])

    def check_last_scan(self, scan: int) -> None:
        """Some programs reserve a copy's full size at once, and fill in the zeros as they go."""
        start, end = self.starts[scan], self.starts[scan] + self.sizes[scan]
        masses, intensities = self.masses.read(start, end), self.intensities.read(start, end)
        totals = self.per_scan("total_intensity")
        expected = totals is not None and totals[scan] > 0
        offset = _scalar(self.intensities.attribute("add_offset"), 0)
        if (len(masses) > 1 and masses[-1] == 0) or (expected and not offset and not intensities.any()):
            raise truncated(self.path, "in zeros where its last scans should be")

    def block(self, scans: np.ndarray) -> Block:
        sizes, flags = self.sizes[scans], self.flags[scans]
        starts = np.minimum(self.starts[scans], self.points)
        first, last = starts[0], (starts + sizes + flags).max()
        masses, intensities = self.masses.read(first, last), self.intensities.read(first, last)
        flagged = _saturation_flags(masses, intensities, starts - first, sizes, flags) if flags.any() else None
        if sizes.sum() != last - first:
            points = spread(starts - first, sizes)
            masses, intensities = masses[points], intensities[points]
        unit = time_unit(str(self.time_variable.attribute("units"))) or "s"
        times = _scaled(self.times[scans], self.time_variable) * SECONDS_PER[unit]
        ranges = None if self.ranges is None else self.ranges[scans]
        raw = self.without_nulls(Block(times, sizes, masses, intensities, flagged, ranges))
        intensities = _scaled(raw.intensities, self.intensities, _scalar(self.intensities.attribute("add_offset"), 0))
        return Block(times, raw.sizes, _scaled(raw.masses, self.masses), intensities, raw.flagged, ranges)

    def without_nulls(self, block: Block) -> Block:
        masses, intensities = block.masses, block.intensities
        no_point = _never_written(masses) | _declared_missing(masses, self.masses) | (masses.astype(float) == _NULL)
        no_point |= (masses == 0) & (intensities == 0)
        no_reading = _declared_missing(intensities, self.intensities)
        if (_never_written(intensities) & ~no_point & ~no_reading).any():
            raise damaged(self.path, "some of its intensities were never written")
        # Among other negative values, -9999 is a measurement.
        is_negative = (intensities < 0) & ~no_point & ~no_reading
        if np.all(intensities[is_negative].astype(float) == _NULL):
            no_reading |= is_negative
        self.lost_readings += int(np.count_nonzero(no_reading & ~no_point))
        return block.keep_points(~(no_point | no_reading)) if no_point.any() or no_reading.any() else block


def _scaled(values: np.ndarray, variable: Variable, offset: float = 0) -> np.ndarray:
    scale = _scalar(variable.attribute("scale_factor"), 1) or 1
    return values if (scale, offset) == (1, 0) else values.astype(float) * scale + offset


def _saturation_flags(
    masses: np.ndarray, intensities: np.ndarray, starts: np.ndarray, sizes: np.ndarray, flags: np.ndarray
) -> np.ndarray:
    """Flags follow their scan's points, with the flag's bits in place of an intensity."""
    flagged = np.zeros(sizes.sum(), bool)
    offsets = np.cumsum(sizes) - sizes
    for scan in np.flatnonzero(flags):
        end = starts[scan] + sizes[scan]
        entries = slice(end, end + flags[scan])
        places = _flagged_places(masses[starts[scan] : end], masses[entries])
        if places is not None:
            flagged[offsets[scan] + places[intensities[entries].astype(np.int64) & _SATURATED != 0]] = True
    return flagged


def _flagged_places(masses: np.ndarray, entries: np.ndarray) -> np.ndarray | None:
    """Writers name a flagged point by its mass or by its position in the scan; one leaves leftover memory here."""
    if np.isin(entries, masses).all():
        order = np.argsort(masses)
        return order[np.searchsorted(masses, entries, sorter=order)]
    return entries.astype(int) if np.isin(entries, np.arange(len(masses))).all() else None
