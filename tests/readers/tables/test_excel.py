import zipfile

import pytest
import xlsxwriter

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.tables import excel
from flexp2_cli.readers.tables.compound_table import read_compounds
from flexp2_cli.readers.tables.interval_list import read_intervals
from flexp2_cli.readers.tables.run_names import RunNames
from flexp2_cli.readers.tables.sample_sheet import read_sheet

RUNS = RunNames(["a", "b", "c", "S007", "1.10"])
DILUTED = [["sample", "dilution"], ["a", 2], ["b", 3], ["c", 4]]


@pytest.fixture
def workbook(tmp_path):
    """A cell is a value, or a value and its number format. `edit` gets the last sheet."""

    def workbook(*sheets, edit=lambda sheet: None):
        with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
            for rows in sheets:
                sheet = book.add_worksheet()
                for r, row in enumerate(rows):
                    for c, cell in enumerate(row):
                        value, style = cell if isinstance(cell, tuple) else (cell, "General")
                        sheet.write(r, c, value, book.add_format({"num_format": style}))
            edit(sheet)
        return path

    return workbook


def dilutions(path):
    return [one.dilution for one in read_sheet(path, RUNS).injections]


def test_a_merged_cell_holds_for_all_its_rows_and_makes_no_new_one(workbook):
    rows = [["sample", "dilution"], ["a"], ["b"], ["c"]]
    assert dilutions(workbook(rows, edit=lambda sheet: sheet.merge_range("B3:B9", 25))) == [1, 25, 25]


def test_a_header_may_be_merged_over_two_rows(workbook):
    def edit(sheet):
        sheet.merge_range("A1:A2", "start")
        sheet.merge_range("B1:B2", "end")

    (interval,) = read_intervals(workbook([[], [], [1.5, 2]], edit=edit))
    assert (interval.start, interval.end) == (1.5, 2)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["0,250", "4,000", 1.125], [0.25, 4, 1.125]),
        (["2,5", "2.5", 1000], [2.5, 2.5, 1000]),
        ([(2.46, "0.0"), (20, '0"x"'), (1500, "#,##0")], [2.46, 20, 1500]),
        ([(5, '"1:"0'), (3, "0.00E+00"), (2, '_-* #,##0.00_-;[Red]-0;"-"')], [5, 3, 2]),
    ],
)
def test_numbers_as_text_or_in_a_format(workbook, cells, expected):
    assert dilutions(workbook([["sample", "dilution"], *zip("abc", cells, strict=True)])) == expected


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("4,000", "4,000 could have decimals or thousands"),
        ("4.000", "4.000 could have decimals or thousands"),
        ((0.1, "0%"), "'10%', which is no number"),
        ((0.1, "# ??/??"), "shown as a fraction"),
        ((2000, "0.0,"), "shown in thousands"),
        ((2, ";;;"), "its format does not show that"),
        ("=2*2", "row 3: dilution is '=2\\*2', a formula that was never calculated"),
        ("#N/A", "which is no number"),
    ],
)
def test_an_unclear_cell_is_refused(workbook, cell, message):
    with pytest.raises(Flexp2Error, match=message):
        dilutions(workbook([["sample", "dilution"], ["a", 2], ["b", cell]]))


def test_a_formula_with_its_result_is_read_and_one_that_is_not_used_does_no_harm(workbook):
    rows = [["sample", "dilution", "remark"], ["a", None, "=1+1"]]
    assert dilutions(workbook(rows, edit=lambda sheet: sheet.write_formula("B2", "=2*3", None, 6))) == [6]


def test_a_zero_that_excel_has_calculated_is_a_zero(workbook, tmp_path):
    stale = workbook([["sample", "type", "concentration"], ["a", "standard", "=1-1"]])
    with zipfile.ZipFile(stale) as old, zipfile.ZipFile(saved := tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'fullCalcOnLoad="1"', b""))
    assert read_sheet(saved, RUNS).injections[0].levels == {"*": 0}


def test_names_and_units_are_those_that_the_formats_show(workbook):
    rows = [[(7, '"S"000'), "cal", (0.025, "0.0%")], [(1.1, "0.00"), "cal", (40, '0 "µg/L"')]]
    found = read_sheet(workbook([["sample", "type", "concentration"], *rows]), RUNS).injections
    assert [(one.sample, one.level("x"), one.unit("x")) for one in found] == [("S007", 2.5, "%"), ("1.10", 40, "µg/L")]


def test_two_sheets_that_fit_are_refused_until_one_is_hidden(workbook):
    other = [["sample", "dilution"], ["a", 9]]
    with pytest.raises(Flexp2Error, match="could be meant: 'Sheet1', 'Sheet2'"):
        dilutions(workbook(DILUTED, other))
    assert dilutions(workbook(DILUTED, other, edit=lambda sheet: sheet.hide())) == [2, 3, 4]
    assert dilutions(workbook(DILUTED, DILUTED, [["sample", "remark"], ["a", "cloudy"]])) == [2, 3, 4]
    with pytest.raises(Flexp2Error, match="several sheets"):
        read_intervals(workbook([["start", "end"], [1, 2]], [["start", "end"], [1, 3]]))


@pytest.mark.parametrize("order", [1, -1])
def test_one_workbook_holds_the_samples_and_the_compounds(workbook, order):
    samples = [["Run", "12 May"], ["Name", "Dilution"], ["a", 2], ["b", 3]]
    path = workbook(*[samples, [["Name", "RT"], ["x", 4.5]]][::order])
    assert (dilutions(path), [one.name for one in read_compounds(path)]) == ([2, 3], ["x"])


def test_what_is_hidden_counts_and_is_told(workbook):
    def edit(sheet):
        sheet.set_column("B:B", options={"hidden": True})
        sheet.set_row(2, options={"hidden": True})

    (warning,) = read_sheet(path := workbook(DILUTED, edit=edit), RUNS).warnings
    assert "hides the column dilution, row 3" in warning and dilutions(path) == [2, 3, 4]


def test_a_workbook_that_unpacks_to_too_much_is_refused(workbook, monkeypatch):
    with zipfile.ZipFile(path := workbook(DILUTED), "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(31 * 10**6))
    with pytest.raises(Flexp2Error, match=r"unpacks to 31.0 MB, and the limit is 30.0 MB"):
        dilutions(path)
    monkeypatch.setattr(excel, "MAX_TABLE_CELLS", 7)
    with pytest.raises(Flexp2Error, match="more than 7 cells"):
        dilutions(workbook(DILUTED))
