import openpyxl
import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.tables.compound_table import read_compounds
from flexp2_cli.readers.tables.run_names import RunNames
from flexp2_cli.readers.tables.sample_sheet import read_sheet

RUNS = RunNames(["007", "b.1", "c"], ["/data/007.D", "/data/b.1.cdf", "/data/c.mzML.gz"])
EXPECTED = [("007", "standard", {"*": 2.5}, 1), ("b.1", "check", {"*": 1250}, 1), ("c", "sample", {}, 10)]


def read(folder, text, encoding="utf-8"):
    (folder / "sheet.csv").write_bytes(text.encode(encoding))
    return read_sheet(folder / "sheet.csv", RUNS)


def rows(sheet):
    return [(one.sample, one.type, one.levels, one.dilution) for one in sheet.injections]


@pytest.mark.parametrize(
    "text",
    [
        "sample,type,concentration,dilution\n007,standard,2.5,\nb.1,check,1250,\nc,,,10\n",
        "Sample;Type;Conc (mg/L);Dilution\n7;Std;2,5;1\nB.1.cdf;QC;1.250;1\nc.mzML.gz;Unknown;;10\n",
        "Bracket Type=4,,,\nSample Type,File Name,Level,Dil Factor,Concentration\n"
        "Std Bracket,007,1,1.000,2.5\nQC,b.1,low,1.000,1250\nUnknown,c,,10.000,\n",
        "Sample Name\tData File\tSample Type\tLevel Name\tDil.\tExp. Conc.\n"
        "c\tD:\\Data\\007.D\tCal. Std.\tL1\t\t2.5\nc\tb.1.d\tQC check\t\t\t1250\nc\tc.d\tSample\t\t10\t\n",
        "SampleName,SampleType,DataName,Type,Dilution,concentration\n"
        "low,Cal,007,Cal,,2.5\nx,Check Standard,b.1,Sample,,1250\ny,Card,c,Sample,10,\n",
    ],
    ids=["own", "German", "Xcalibur", "MassHunter", "two types"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sheets_and_sequence_tables_agree(tmp_path, text, encoding):
    assert rows(read(tmp_path, text, encoding)) == EXPECTED


def workbook(path, *lines):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the day"])
    sheet = book.create_sheet("Runs")
    for line in (["My sheet"], [], ["sample", "type", "concentration", "dilution"], *lines):
        sheet.append(line)
    book.save(path)
    return path


def test_a_workbook_is_searched_for_the_sheet(tmp_path):
    path = workbook(tmp_path / "a.xlsx", [7, "standard", "2,5"], ["b.1", "check", 1250.0], ["c", None, None, 10])
    assert rows(read_sheet(path, RUNS)) == EXPECTED


def test_a_formula_without_a_value_is_no_empty_cell(tmp_path):
    with pytest.raises(Flexp2Error, match="row 4: dilution is '=2\\*5'"):
        read_sheet(workbook(tmp_path / "a.xlsx", ["c", None, None, "=2*5"]), RUNS)


def test_names_alone_are_a_sheet(tmp_path):
    assert [one.order for one in read(tmp_path, "Sample name\nc\n007\n").injections] == [1, 2]


def test_a_compound_may_have_its_own_column_and_exclusion(tmp_path):
    (row,) = read(tmp_path, "sample,type,concentration,concentration: (S)-x,exclude\nc,cal,1,2,y; z\n").injections
    assert [row.level(name) for name in ("(S)-x", "y")] == [2, 1]
    assert [row.is_excluded(name) for name in ("(S)-x", "z")] == [False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sample,type\nc,stnadard\n", "line 2: 'stnadard' is no type"),
        ("sample,type,level\nc,cal,3\n", "this standard has no concentration. A level such as '3' is only a name"),
        ("sample,type,concentration\nc,blank,3\n", "a blank has a concentration"),
        ("sample,type,concentration\nc,cal,3 mg\n", "'3 mg', which is no number"),
        ('sample,type,concentration\nc,cal,10\n007,cal,"1,000"\n', "1,000 could have decimals or thousands"),
        ("sample,dilution\nc,0\n", "dilution must be above zero"),
        ("sample\nc\nc.cdf\n", "line 3: c is also in row 2"),
        ("sample,order\nc,1\n007,1\n", "the order 1 is also in row 2"),
        ("sample,order\nc,1\n007,\n", "line 3: order is empty"),
        ("vial,type\n1,blank\n", "no header with the column sample"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(Flexp2Error, match=message):
        read(tmp_path, text)


def test_runs_of_one_name_are_told_apart_by_their_folders():
    names = RunNames(["mon/a", "tue/a"], ["/x/mon/a.cdf", "/x/tue/a.cdf"])
    assert (names.matching("D:\\tue\\a.D"), names.matching("a")) == (["tue/a"], ["mon/a", "tue/a"])


def test_the_table_of_compounds(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("Compound;RT (s);m/z;ISTD;Weighting\nx;615;342;D5;1/x^2\nd5;390,6;140;;\n")
    first, second = read_compounds(path)
    assert (first.retention_time, first.internal_standard, first.weighting) == (10.25, "d5", "1/x2")
    assert second.retention_time == pytest.approx(6.51)
    for text, message in (("internal_standard\nx,y", "not the name of a row"), ("curve\nx,cubic", "is no curve")):
        path.write_text(f"name,{text}\n")
        with pytest.raises(Flexp2Error, match=message):
            read_compounds(path)
