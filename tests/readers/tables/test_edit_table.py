import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.tables.csv_file import write_csv
from flexp2_cli.readers.tables.edit_table import read_edits
from flexp2_cli.records.edits import Edit

HEADER = "peak,action,value,note\n"


def read(folder, text, warnings=None, encoding="utf-8"):
    (folder / "edits.csv").write_text(text, encoding=encoding)
    return read_edits(folder / "edits.csv", warnings)


def test_each_action_is_read_in_order(tmp_path):
    text = "Peak;Action;Value;Note\nP2;Name;NA;sûr\nP1;accept\n;;;\nP3;reject;-;\nP4;merge;P5\nP6;split\nP7;split;3,0\n"
    assert read(tmp_path, text + "P8;name;;", encoding="utf-16") == (
        *(Edit("P2", "name", "NA", "sûr"), Edit("P1", "accept"), Edit("P3", "reject"), Edit("P4", "merge", "P5")),
        *(Edit("P6", "split", "2"), Edit("P7", "split", "3"), Edit("P8", "name")),
    )


@pytest.mark.parametrize("text", ["", "\ufeff", "\r\n,,,\r\n", HEADER, HEADER.strip()])
def test_an_empty_file_is_no_edit(tmp_path, text):
    assert read(tmp_path, text) == ()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (",accept", "the peak is empty"),
        ("P1,", "the action is empty"),
        ("P1,delete", "is no action"),
        ("P1,merge", "merge needs another peak"),
        ("P1,merge,P1", "merge needs another peak"),
        *((f"P1,split,{count}", "cannot be split into") for count in ("1", "7", "2.5", "two")),
        ("P1,accept,toluene", "accept takes no value"),
        ("P1,name,#NAME?", "took it for a formula"),
        ("P1,name,2,4-xylenol,sure", "Put quotes around"),
    ],
)
def test_a_mistake_names_its_line(tmp_path, row, cause):
    with pytest.raises(Flexp2Error, match=rf"edits\.csv, line 3: .*{cause}"):
        read(tmp_path, f"{HEADER}P9,accept\n{row}\n")


def test_a_name_is_not_lost_or_cut_silently(tmp_path):
    with pytest.raises(Flexp2Error, match="no column value"):
        read(tmp_path, "peak,action,name\nP1,name,toluene\n")
    read(tmp_path, f"{HEADER}P1,name,2,4-xylenol\nP2,name,PCB 28,2-fold\n", warnings := [])
    assert len(warnings) == 1
    assert "line 2" in warnings[0]


texts = st.text("=+-@#\"',;\t| \n0.aµ", max_size=8).map(str.strip).filter(lambda text: not text.startswith("'"))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(name=texts, note=texts)
def test_text_comes_back_as_it_was_written(tmp_path_factory, name, note):
    path = tmp_path_factory.getbasetemp() / "edits.csv"
    write_csv([HEADER.strip().split(","), ["P1", "name", name, note]], path)
    assert read_edits(path) == (Edit("P1", "name", name, note),)
