import openpyxl
import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.tables.compound_table import read_compounds


def read(folder, text, warnings=None):
    (folder / "compounds.csv").write_text(text)
    return read_compounds(folder / "compounds.csv", warnings)


def qualifiers(folder, cell, time):
    return read(folder, f'name;retention_time;qualifiers\nx;{time};"{cell}"\n')[0].qualifiers


def test_the_columns_of_a_target(tmp_path):
    (one,) = read(tmp_path, "name,RI,ion,Quantifier,Qualifiers,spectrum\nx,1203.5,57,91,65 92,Toluene\n")
    assert (one.retention_index, one.quantifier, one.spectrum) == (1203.5, 91, "Toluene")
    assert one.listed_ions == [91, 57, 65, 92]
    with pytest.raises(Flexp2Error, match="is no retention index"):
        read(tmp_path, "name,retention_index\nx,1.203\n")


@pytest.mark.parametrize("time", ["5.1", "5,1"])
def test_qualifiers_as_people_type_them(tmp_path, time):
    for cell in ("91 105 77", "91, 105, 77", "91,105,77", "91;105; 77;", "m/z 91/105/77", "91, 105 and 77 91"):
        assert qualifiers(tmp_path, cell, time) == (91, 105, 77)
    for cell in ("91,1 105,0", "91.1,105", "91,1; 105"):
        assert qualifiers(tmp_path, cell, time) == (91.1, 105)
    assert qualifiers(tmp_path, "NA", time) == ()
    for cell in ("91-105", "91 (35%)", "91105", "91,1,105,1", "0"):
        with pytest.raises(Flexp2Error, match="line 2: qualifiers is"):
            qualifiers(tmp_path, cell, time)


def test_one_comma_between_ions_needs_a_table_with_decimal_points(tmp_path):
    assert qualifiers(tmp_path, "91,105", "5.1") == (91, 105)
    with pytest.raises(Flexp2Error, match="one m/z or two"):
        qualifiers(tmp_path, "91,105", "5,1")


def test_a_numeric_cell_is_one_ion_unless_it_was_two(tmp_path):
    def read_cell(quantifier, cell):
        book = openpyxl.Workbook()
        for row in (["name", "quantifier", "qualifiers"], ["x", quantifier, cell]):
            book.active.append(row)
        book.save(tmp_path / "compounds.xlsx")
        return read_compounds(tmp_path / "compounds.xlsx")[0].qualifiers

    assert (read_cell(91, 105), read_cell(91.054, 217.107)) == ((105,), (217.107,))
    for cell in (57.71, 91105):
        with pytest.raises(Flexp2Error, match="formatted as text"):
            read_cell(91, cell)


def test_what_is_left_out_is_said(tmp_path):
    found = read(tmp_path, "name,rt,Qualifier 1\nx,5.1,65\nTotal,5.1,\n", warnings := [])
    assert [one.name for one in found] == ["x"]
    assert "line 3: Total is taken for a sum" in warnings[0]
    assert "Qualifier 1 is not used" in warnings[1]
