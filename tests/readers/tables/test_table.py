import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.tables.table import read_table


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "list.csv").write_bytes(text.encode(encoding))
    return read_table(
        tmp_path / "list.csv", {"start": ["from"], "end": [], "name": []}, ["start", "end"], ["start", "end"]
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('start,end,name\n1.125,2,"é, 2"\n', "utf-8-sig"),
        ("My list;;\r\n\r\nName;From (min);END;\r\né, 2;1,125;2;\r\n;;;\r\n", "cp1252"),
        ("start\tend\tname\n1,125\t2,0\té, 2", "utf-16"),
        ('start, end, name\n"1,125", 2, "é, 2"\n', "utf-8"),
    ],
)
def test_any_locale_gives_the_same_cells(tmp_path, text, encoding):
    table = load(tmp_path, text, encoding)
    (row,) = table.rows
    assert (table.number(row, "start"), table.number(row, "end"), row.cells["name"]) == (1.125, 2, "é, 2")


def test_lines_are_counted_across_titles_and_cells_of_two_lines(tmp_path):
    table = load(tmp_path, 'Title\nstart (s),end,name\n1,2,"a\nb"\n\n3,x\n')
    assert (table.time_unit("start"), table.time_unit("end")) == ("s", None)
    with pytest.raises(Flexp2Error, match="line 6: end is 'x'"):
        table.number(table.rows[1], "end")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n", "no header with the columns start, end"),
        ("start,end\n1,5,2,5\n", "line 2: it has 4 cells"),
        ('start,end,name\n1,2,"a\n3,4,b\n', "line 2: a quotation mark is never closed"),
        ("start,end,end\n1,2,3\n", "two columns are named end"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, cause):
    with pytest.raises(Flexp2Error, match=cause):
        load(tmp_path, text)
