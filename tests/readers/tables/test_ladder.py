import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.tables.chain_names import carbons_in_name
from flexp2_cli.readers.tables.ladder import read_ladder


def read(folder, text):
    (folder / "alkanes.csv").write_text(text, encoding="utf-8")
    return read_ladder(folder / "alkanes.csv")


@pytest.mark.parametrize(
    "text",
    [
        "carbons,time\n10,5.5\n12,9.25\n",
        "RT (s),Carbon number\n555,12\n330,10\n",
        "Alkanes of May\nAlkane;RT [min]\nC10;5,5\nn-C12;9,25\n",
        "name\tRI\tretention time\ndecane\t1000\t5.5\ndodecane\t1200\t9.25\n",
        "Name,Carbon No.,RT\nDecane,10,5.5\nsecond,12,9.25\n",
        "Carbon #,RT\n10,5.5\n12,9.25\n",
        "Num\tRT(min)\n10\t5.5\n12\t9.25\n",
        "10\t5,5\n12\t9,25\n",
        "10,5.5\n12,9.25\n",
        "Num,Name,RT,RI\n1,first,5.5,1000\n2,second,9.25,1200\n",
        "n,Alkane,RT\n3,C10,5.5\n4,C12H26,9.25\n",
        "Compound,RT\nn-Decane,5.5\nDodécane (112-40-3),9.25\n",
        "Compound_Name,Carbon_Number,RT\nDecane,10,330\nDodecane,12,555\n",
        "5.500 1000.0 100 999 C10 (Decane)\n  9.250 1200.0 100 999 n-C12\n",
    ],
)
def test_the_usual_ways_to_write_a_ladder_agree(tmp_path, text):
    alkanes = read(tmp_path, text)
    assert alkanes.carbons.tolist() == [10, 12]
    assert alkanes.times.tolist() == pytest.approx([5.5, 9.25])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("10,5.5\n", "fewer than two compounds"),
        ("10,5.5\n10,6\n", "line 3: C10 is listed twice"),
        ("10,5.5\n11,5.1\n", "line 3: C11 does not elute after C10"),
        ("10,5.5\n11.5,6\n", "line 3: '11.5' is no carbon number"),
        ("10,5.5\n11,soon\n", "line 3: time"),
    ],
)
def test_a_wrong_ladder_is_refused_with_its_line(tmp_path, rows, message):
    with pytest.raises(Flexp2Error, match=message):
        read(tmp_path, f"carbons,time\n{rows}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Num,RT\n1,5.5\n2,6\n", "Num only counts the rows"),
        ("carbons,name,RT\n1,decane,5.5\n2,undecane,6\n", "carbons says C1 but name says C10"),
        ("name,RT\ndecane,5.5\npristane,6\n", "'pristane' is no carbon number"),
    ],
)
def test_carbons_are_never_guessed(tmp_path, text, message):
    with pytest.raises(Flexp2Error, match=message):
        read(tmp_path, text)


def test_times_that_look_like_seconds_are_warned_of_until_the_header_says_so(tmp_path):
    assert "RT (s)" in read(tmp_path, "carbons,RT\n10,330\n12,555\n").warnings[0]
    assert not read(tmp_path, "carbons,RT (s)\n10,330\n12,555\n").warnings


def test_names_give_their_carbons():
    names = {
        **{"Heptane": 7, "nonane": 9, "n-Nonane": 9, "Undecan": 11, "Nonadecane": 19, "Eicosane": 20, "Oktan": 8},
        **{"heneicosane": 21, "Docosane": 22, "Nonacosane": 29, "Hentriacontane": 31, "Tetracontane": 40},
        **{"2-methyldecane": None, "cyclohexane": None, "squalane": None, "decanol": None},
    }
    assert {name: carbons_in_name(name) for name in names} == names
