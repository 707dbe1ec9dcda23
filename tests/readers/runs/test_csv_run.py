import numpy as np
import pytest

from flexp2_cli.errors import Flexp2Error, TruncatedFileError
from flexp2_cli.readers.runs.csv_run import rows as csv_rows
from tests.readers.runs.run_files import (
    Grid,
    assert_holds,
    grid,
    long_rows,
    read,
    table_text,
    transposed_rows,
    wide_rows,
    write_table,
)

RUN = grid()
RUN.counts[3, 2] = -12.5
WIDE, LONG = wide_rows(RUN), long_rows(RUN)
LABELS = WIDE[0][1:]
TITLES = [["Data file: C:\\runs\\Müller 1.D"], ["Scans", 12], ["Mass", 50, 57], ["Time", "12:30"]]
OPENCHROM = [["RT(milliseconds)", "RT(minutes) - NOT USED BY IMPORT", "RI", *LABELS]] + [
    [row[0] * 1000, round(row[0] / 60, 2), 0, *row[1:]] for row in WIDE[1:]
]
LECO = [[f'"{name}"' for name in ("Scan", "Time", "TIC", *LABELS)]] + [
    [scan + 1, row[0], sum(row[1:]), *(f"{count:e}".replace("e+", "e+0") for count in row[1:])]
    for scan, row in enumerate(WIDE[1:])
]


def by_scan(corner):
    return [*TITLES, [corner, *LABELS], *([scan + 1, *row[1:]] for scan, row in enumerate(WIDE[1:]))]


LAYOUTS = {
    "wide": (WIDE, {}),
    "minutes": (wide_rows(RUN, "RT (min)", "{:.1f}", 60), {}),
    "mz50": (wide_rows(RUN, "time_s", "mz{:g}"), {}),
    "m/z 50": (wide_rows(RUN, "time_min", "m/z {:g}", 60), {}),
    "from R": ([["", *wide_rows(RUN, label="X{:g}")[0]], *([i, *row] for i, row in enumerate(WIDE[1:]))], {}),
    "units below": ([["Time", *LABELS], ["s", *["counts"] * len(LABELS)], *WIDE[1:]], {}),
    "falling m/z": ([[row[0], *row[:0:-1]] for row in WIDE], {}),
    "time last": ([row[::-1] for row in WIDE], {}),
    "another language": (wide_rows(RUN, "Durée [min]", seconds_per_unit=60), {}),
    "OpenChrom": (OPENCHROM, {}),
    "LECO": (LECO, {"time_unit": "s"}),
    "ChemStation": (by_scan("Scan"), {"scan_interval": 0.375, "first_scan": 300}),
    "ChemStation m/z": (by_scan("m/z"), {"scan_interval": 0.375, "first_scan": 300}),
    "long": (LONG, {}),
    "long synonyms": ([["Abundance", "RetentionTime [sec]", "Mass"], *([c, t, m] for t, m, c in LONG[1:])], {}),
    "long by m/z": ([LONG[0], *sorted(LONG[1:], key=lambda row: row[1])], {}),
    "long with more": ([["sample", *LONG[0], "TIC"], *(["a", *row, 5] for row in LONG[1:])], {}),
    "transposed": (transposed_rows(RUN), {}),
    "transposed m/z": ([*transposed_rows(RUN, "m/z"), ["TIC", *RUN.counts.sum(1)]], {"time_unit": "s"}),
    "transposed wide": (list(zip(*wide_rows(RUN, label="mz{:g}"), strict=True)), {}),
    "no corner": (transposed_rows(RUN, ""), {"time_unit": "s", "layout": "transposed"}),
}


def comma(value):
    return f"{value:.12g}".replace(".", ",")


def grouped(thousands, decimal):
    return lambda value: f"{value:,.12g}".translate({ord(","): thousands, ord("."): decimal})


SAVED = {
    "plain": lambda rows: table_text(rows).encode(),
    "semicolons": lambda rows: table_text(rows, ";", comma).encode(),
    "tabs": lambda rows: table_text(rows, "\t").encode(),
    "tabs and commas": lambda rows: table_text(rows, "\t", comma).encode(),
    "quoted commas": lambda rows: table_text(rows, ",", lambda value: f'"{comma(value)}"').encode(),
    "French thousands": lambda rows: table_text(rows, ";", grouped("\u00a0", ",")).encode("cp1252"),
    "German thousands": lambda rows: table_text(rows, ";", grouped(".", ",")).encode(),
    "BOM and CRLF": lambda rows: table_text(rows).replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": lambda rows: table_text(rows).replace("\n", "\r").encode(),
    "UTF-16": lambda rows: table_text(rows, "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda rows: table_text(rows).encode("utf-16-be"),
    "titles in a code page": lambda rows: table_text([["sep=,"], *TITLES, [], *rows]).encode("cp1252"),
    "empty rows": lambda rows: table_text(rows).replace("\n", "\n\n,,\n").encode(),
    "empty cells": lambda rows: table_text(rows, ",", lambda value: f"{value:.12g}" if value else "").encode(),
    "trailing separators": lambda rows: table_text(rows).replace("\n", ",\n").encode(),
    "padded": lambda rows: table_text(rows, " , ").encode(),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_however_saved_gives_the_clean_run(path, layout, saved):
    rows, settings = LAYOUTS[layout]
    if layout == "LECO" and ("comma" in saved or "thousands" in saved or saved == "semicolons"):
        rows = [rows[0], *([*row[:3], *(cell.replace(".", ",") for cell in row[3:])] for row in rows[1:])]
        rows = rows if saved != "quoted commas" else [[f'"{c}"' if "," in str(c) else c for c in row] for row in rows]
    path.write_bytes(SAVED[saved](rows))
    run = read(path, **settings)
    assert_holds(run, RUN)
    assert (run.mz_span, run.warnings) == ((50, 57), ())


@pytest.mark.parametrize("layout", ["wide", "long", "long by m/z", "transposed"])
def test_a_window_across_chunks_equals_that_part_of_the_run(path, layout, monkeypatch):
    monkeypatch.setattr(csv_rows, "_CHUNK_CHARACTERS", 130)
    run = read(write_table(path, LAYOUTS[layout][0]), window=(300.75, 303))
    assert_holds(run, Grid(RUN.times[2:9], RUN.mz, RUN.counts[2:9]))


def test_columns_divided_by_blanks_are_read(path):
    assert_holds(read(write_table(path, wide_rows(RUN, "time (s)"), delimiter="   ")), RUN)


@pytest.mark.parametrize(
    ("rows", "option"),
    [
        (LECO, "--time-unit"),
        ([["time", "mz", "intensity"], *LONG[1:]], "--time-unit"),
        (transposed_rows(RUN, "m/z"), "--time-unit"),
        (by_scan("Scan"), "--scan-interval"),
        (by_scan(""), "--scan-interval"),
        (transposed_rows(RUN, ""), "--layout"),
        (transposed_rows(RUN, "time_s"), "--layout"),
        (wide_rows(RUN, "m/z"), "--layout"),
        (wide_rows(RUN, "second try"), "--layout"),
    ],
)
def test_what_a_file_cannot_tell_names_the_option(path, rows, option):
    with pytest.raises(Flexp2Error, match=option):
        read(write_table(path, rows))


def test_decimals_that_could_be_thousands_need_the_option(path):
    path.write_text("time_s;50;51\n1;1.234;5\n2;987;6\n")
    with pytest.raises(Flexp2Error, match="--decimal"):
        read(path)
    assert [read(path, decimal=mark).intensities[0] for mark in ".,"] == [1.234, 1234]


def test_a_unit_in_the_header_wins_over_the_option_and_says_so(path):
    run = read(write_table(path, WIDE), time_unit="min")
    assert_holds(run, RUN)
    assert "--time-unit" in run.warnings[0]


def test_scan_numbers_without_a_first_time_are_warned_of(path):
    run = read(write_table(path, by_scan("Scan")), scan_interval=0.5)
    assert run.times[:2].tolist() == [0, 0.5]
    assert "--first-scan" in run.warnings[0]


@pytest.mark.parametrize("rows", [WIDE, LONG, transposed_rows(RUN)], ids=["wide", "long", "transposed"])
@pytest.mark.parametrize("cell", ["n.d.", "#N/A", "NaN", "inf", "1e999", "1_0", "1.2.3", "12 3", "0x10"])
def test_text_in_a_number_column_is_refused_with_its_line(path, rows, cell):
    spoilt = [["A title"], [], *rows[:4], [*rows[4][:-1], cell], *rows[5:]]
    with pytest.raises(Flexp2Error, match=f"run.csv, line 7: '{cell}'"):
        read(write_table(path, spoilt))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([*WIDE[:3], WIDE[3][:-1], *WIDE[4:]], "line 4: the header has 9 cells, but this row has 8"),
        ([WIDE[0], [*WIDE[1], 1], *WIDE[2:]], "line 2: .* has 10"),
        ([*LONG[:3], [300, "50,5", 1], *LONG[4:]], "line 4: .* has 4"),
        ([*WIDE[:3], ["", *WIDE[3][1:]]], "line 4: the time is missing"),
        ([*LONG[:3], [300, "", 1]], "line 4: the m/z is missing"),
        ([*LONG[:3], [300, 1e9, 1]], r"line 4: m/z 1e\+09 is outside"),
        ([[*WIDE[0][:-1], "1e9"], *WIDE[1:]], r"m/z 1e\+09 is outside"),
        ([[*WIDE[0][:-1], "5O"], *WIDE[1:]], "column 9 is named '5O'"),
        ([[*WIDE[0][:3], "n/a", *WIDE[0][4:]], *WIDE[1:]], "column 4 is named 'n/a'"),
        ([[*WIDE[0][:-1], "50"], *WIDE[1:]], "m/z 50 more than once"),
        ([*LONG, *LONG[1:]], "same m/z values more than once"),
        ([["sample", *LONG[0]], ["a", *LONG[1]], ["b", *LONG[-1]]], "several samples"),
        (WIDE[1:], "no header"),
        ([["time_s", "TIC"], [1, 2], [2, 3]], "no header"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(path, rows, cause):
    with pytest.raises(Flexp2Error, match=f"run.csv.*{cause}"):
        read(write_table(path, rows))


@pytest.mark.parametrize("rows", [WIDE[:4], LONG[:8]], ids=["wide", "long"])
def test_a_table_cut_within_a_line_never_passes_in_silence(path, rows):
    text = table_text(rows)
    for size in (size for size in range(len(text)) if not text[:size].endswith("\n")):
        path.write_text(text[:size])
        try:
            assert "cut short" in read(path).warnings[0]
        except TruncatedFileError:
            continue


def test_a_header_of_only_the_masses_that_occurred_is_no_range(path):
    masses = [*range(40, 110), 207, 281]
    assert not read(write_table(path, wide_rows(grid(mz=masses)))).span_is_known
    assert read(write_table(path, wide_rows(grid(mz=[73, 147, 217])))).program[:, 2].tolist() == [73, 147, 217]


def test_the_compiled_reader_agrees_with_the_plain_one(path, monkeypatch):
    run = Grid(RUN.times, RUN.mz, np.random.default_rng(1).normal(0, 10.0 ** np.arange(-3, 5), RUN.counts.shape))
    write_table(path, wide_rows(run), delimiter=";", number=comma)
    compiled = read(path)
    monkeypatch.setattr(csv_rows, "_parse_plain", lambda *arguments: None)
    assert np.array_equal(compiled.intensities, read(path).intensities)
