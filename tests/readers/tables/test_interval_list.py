import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.tables.intervals import write_intervals
from flexp2_cli.readers.tables.interval_list import read_intervals
from flexp2_cli.records.survey import Interval

EXPECTED = [Interval(13.5, 13.725, 3, "Säure"), Interval(16.55, 16.8)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("start,end,rank,name\n13.5,13.725,3,Säure\n16.55,16.8,,\n", "utf-8"),
        ("Start;End;Rank;Name\r\n16,55;16,8;auto;\r\n13,5;13,725;3;Säure\r\n;;;\r\n", "cp1252"),
        ("My list\n\nname\tstart\tend\trank\nSäure\t13,5\t13,725\t3,00\n\t16,55\t16,8\t\n", "utf-16"),
        ("start (s),end (s),rank,name\n810,823.5,3,Säure\n993,1008,,\n", "utf-8-sig"),
    ],
)
def test_a_list_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "list.csv").write_bytes(text.encode(encoding))
    assert read_intervals(tmp_path / "list.csv") == EXPECTED


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2,1,", "line 2: .* reversed"),
        ("1,2,2.5", "line 2: the rank is 2.5"),
        ("1,2,0", "line 2: the rank is 0"),
        ("1,2,\n1,2,3", "line 3: the same interval is on line 2"),
        ("1,soon,", "line 2: end is 'soon'"),
        ("-1,2,", "no retention time"),
        ("", "lists no interval"),
    ],
)
def test_a_mistake_is_reported_with_its_line(tmp_path, rows, message):
    (tmp_path / "list.csv").write_text(f"start,end,rank\n{rows}\n")
    with pytest.raises(Flexp2Error, match=message):
        read_intervals(tmp_path / "list.csv")


@given(
    st.integers(0, 10**8),
    st.integers(1, 10**6),
    st.none() | st.integers(1, 50),
    st.text('=+-@,;"aé 1', max_size=8).map(str.strip),
)
def test_what_is_written_reads_back(tmp_path_factory, start, length, rank, name):
    path = tmp_path_factory.mktemp("list") / "intervals.csv"
    rows = [Interval(start / 1e6, (start + length) / 1e6, rank, name)]
    write_intervals(rows, path)
    assert read_intervals(path) == rows
