import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.alkanes import read_alkanes


def read(folder, text):
    (folder / "alkanes.csv").write_text(text, encoding="utf-8")
    return read_alkanes(folder / "alkanes.csv")


@pytest.mark.parametrize(
    "text",
    [
        "carbons,time\n10,5.5\n12,9.25\n",
        "RT (s),Carbon number\n555,12\n330,10\n",
        "Alkanes of May\nAlkane;RT [min]\nC10;5,5\nn-C12;9,25\n",
        "name\tRI\tretention time\ndecane\t1000\t5.5\ndodecane\t1200\t9.25\n",
    ],
)
def test_the_usual_ways_to_write_a_ladder_agree(tmp_path, text):
    alkanes = read(tmp_path, text)
    assert alkanes.carbons.tolist() == [10, 12]
    assert alkanes.times.tolist() == pytest.approx([5.5, 9.25])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("10,5.5\n", "fewer than two"),
        ("10,5.5\n10,6\n", "line 3: C10 is listed twice"),
        ("10,5.5\n11,5.1\n", "line 3: C11 does not elute after C10"),
        ("10,5.5\n11.5,6\n", "line 3: '11.5' is no carbon number"),
        ("10,5.5\n11,soon\n", "line 3: time"),
    ],
)
def test_a_wrong_ladder_is_refused_with_its_line(tmp_path, rows, message):
    with pytest.raises(Flexp2Error, match=message):
        read(tmp_path, f"carbons,time\n{rows}")
