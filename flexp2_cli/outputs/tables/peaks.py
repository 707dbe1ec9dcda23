"""The rows and columns of the tables of peaks, whichever kind of file then holds them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from flexp2_cli.outputs.common.compounds import Compounds
from flexp2_cli.records.matches import Matches
from flexp2_cli.records.unexplained import Unexplained

Cell = str | int | float  # NaN is an empty cell
Row = Sequence[Cell]

PEAK_COLUMNS = (
    "peak", "name", "retention_time", "retention_index", "match", "main_ions", "selective_ion",
    "signal_to_noise", "kind", "grade", "reason", "origin", "edited", "factor_error", "interval", "interval_name",
)  # fmt: skip


def peak_rows(compounds: Compounds) -> Iterator[Row]:
    yield [*PEAK_COLUMNS, *unique_columns(compounds.samples, PEAK_COLUMNS)]
    for row, areas in zip(compounds.rows, compounds.areas.T.tolist(), strict=True):
        identity = (row.id, row.name, round(row.retention_time, 4), round(row.retention_index, 1), round(row.match, 0))
        evidence = (row.main_ions, row.selective_ion, round(row.signal_to_noise, 1), row.kind, row.grade, row.reason)
        remarks = row.origin, " ".join(row.edits), round(row.factor_error, 4)
        yield [*identity, *evidence, *remarks, row.interval, row.interval_name, *areas]


def sample_rows(compounds: Compounds) -> Iterator[Row]:
    """Samples as rows. There is no `kind` column here, so the heading says what is not a whole peak."""
    yield ["sample", *(row.id if row.kind == "peak" else f"{row.id} ({row.kind})" for row in compounds.rows)]
    for sample, areas in zip(compounds.samples, compounds.areas.tolist(), strict=True):
        yield [sample, *areas]


def error_rows(compounds: Compounds) -> Iterator[Row]:
    """The standard errors, cell for cell like `sample_rows`."""
    return sample_rows(replace(compounds, areas=compounds.area_errors))


def measurement_rows(compounds: Compounds) -> Iterator[Row]:
    yield ["peak", "sample", "area", "apex_time", "height", "below_detection", "poor_fit", "sample_flag", "area_error"]
    flags = (compounds.below_detection.astype(int), compounds.poor_fit.astype(int))
    arrays = (compounds.areas, compounds.apex_times.round(4), compounds.heights, *flags)
    for position, row in enumerate(compounds.rows):
        *columns, errors = (array[:, position].tolist() for array in (*arrays, compounds.area_errors))
        for values in zip(compounds.samples, *columns, compounds.sample_flags, errors, strict=True):
            yield [row.id, *values]


def match_rows(compounds: Compounds, matches: Matches) -> Iterator[Row]:
    yield [
        "peak", "hit", "name", "match", "reverse_match", "accepted", "retention_time", "retention_index",
        "library_retention_index", "formula", "cas", "library", "peak_name", "given_to",
    ]  # fmt: skip
    for position, row in enumerate(compounds.rows):
        for number, hit in enumerate(matches.hits_of(position), start=1):
            scores = (round(matches.hit_match[hit]), round(matches.hit_reverse_match[hit]))
            accepted = int(number == 1 and bool(matches.names[position]) and not row.name_given_to)
            retention = (round(row.retention_time, 4), round(row.retention_index, 1))
            entry = (float(matches.hit_retention_indices[hit]), matches.hit_formulas[hit], matches.hit_cas[hit])
            yield [
                row.id,
                number,
                matches.hit_names[hit],
                *scores,
                accepted,
                *retention,
                *entry,
                matches.hit_libraries[hit],
                row.name,
                row.name_given_to if number == 1 else "",
            ]


def unexplained_rows(peaks: Sequence[Unexplained]) -> Iterator[Row]:
    yield ["sample", "retention_time", "main_ions", "height", "reason"]
    for peak in peaks:
        yield [peak.sample, round(peak.retention_time, 4), peak.main_ions, peak.height, peak.reason]


def unique_columns(samples: Sequence[str], reserved: Sequence[str]) -> list[str]:
    """A sample called `grade` must not hide that column from a script that reads by name."""
    taken = {*reserved, *samples}
    columns = []
    for sample in samples:
        column = sample
        while sample in reserved and column in taken:
            column += " (sample)"
        columns.append(column)
    return columns
