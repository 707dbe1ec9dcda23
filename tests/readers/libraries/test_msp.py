import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.readers.libraries import msp
from flexp2_cli.readers.libraries.msp import read_msp

GOOD = "Name: good\nNum Peaks: 2\n41 50\n43 100\n\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("msp") / "library.msp"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_msp(path)

    return read


@pytest.mark.parametrize(
    "peaks",
    [
        "\n41 200\n43 999\n57 100\n",
        "\n41\t20\n43\t99.9\n57\t10",
        "\n41 200; 43 999; 57 100;\n",
        "\n41:200 43:999\n57:100 \n",
        "\n( 41 200) ( 43 999) ( 57 100)\n",
        "\n[41,200],[43,999],{57,100}\n",
        "\n57 1e2\n41 2.0E+02\n43 999\n",
        "\n41,04 20,0\n43,05 99,9\n57,07 10\n",
        '\n41 200 "C3H5 1"\n43 999 "?"\n57 100\n',
        "\n41\t200\tC3H5+\n43\t999\n57\t100\tC4H9\n",
        "\n40.7 200\n43.6 999\n57 100\n# end\n",
        " 41 200 43 999 57 100\n",
    ],
)
def test_every_way_to_write_pairs_gives_the_same_spectrum(read, peaks):
    library = read(f"NAME: a\nNUM PEAKS: 3{peaks}")
    assert (library.mz.tolist(), library.intensities.tolist()) == ([41, 43, 57], [200, 999, 100])


def test_ions_on_one_nominal_mass_are_summed(read):
    assert read("Name: a\nNum Peaks: 3\n28.0 1\n28.03 1\n43 2\n").intensities.tolist() == [999, 999]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_do_not_matter(read, encoding, line_end):
    text = (GOOD.replace("good", "(±)-linalool") + GOOD).replace("\n", line_end)
    assert read(text, encoding).names == ("(±)-linalool", "good")


@pytest.mark.parametrize(
    ("field", "index"),
    [
        ("RI: 1100.5", 1100.5),
        ("RETENTIONINDEX: 1100", 1100),
        ("Synon: RI: 959,45", 959.45),
        ("Retention_index: SemiStdNP=1100/5/20 StdPolar=1550/9/7", 1100),
        ("Retention_index: StdPolar=1550/9/7", np.nan),
        ("RETENTIONINDEX: -1", np.nan),
        ("RI: 0", np.nan),
        ("RI:\nMW: 170", np.nan),
    ],
)
def test_retention_indices_are_found_in_each_dialect(read, field, index):
    np.testing.assert_equal(read(GOOD.replace("\nNum", f"\n{field}\nNum")).retention_indices, [index])


def test_fields_belong_to_their_own_entry_even_before_the_name(read):
    library = read(GOOD[:-1] + "RI: 900\n\nFormula: C2H6O\nCAS#: 64-17-5; NIST#: 1\nCOMPOUND_" + GOOD + "\ufeff" + GOOD)
    assert (library.formulas, library.cas) == (("", "C2H6O", ""), ("", "64-17-5", ""))
    assert np.isnan(library.retention_indices).all()


@pytest.mark.parametrize(
    ("entry", "problem"),
    [
        ("Name: bad\nNum Peaks: 3\n41 50\n43 100\n", "Num Peaks is 3, but 2 pairs"),
        ("Name: bad\nNum Peaks: 1\n41 50\n43 100\n", "Num Peaks is 1, but 2 pairs"),
        ("Name: bad\nNum Peaks: 2\n41 50\n43 1o0\n", "no number"),
        ("Name: bad\nNum Peaks: 2\n41 50\n43 nan\n", "intensities"),
        ("Name: bad\nNum Peaks: 2\n41 -50\n43 100\n", "intensities"),
        ("Name: bad\nNum Peaks: 1\n1e9 50\n", "m/z"),
        ("Name: bad\nNum Peaks: many\n41 50\n", "no count"),
        ("Name: bad\nNum Peaks: 0\n", "no peaks"),
        ("Name: bad\n41 50\n", "no Num Peaks"),
        ("Name:\nNum Peaks: 1\n41 50\n", "name is empty"),
        ("Num Peaks: 1\n41 50\n", "no Name"),
    ],
)
@pytest.mark.parametrize("after", ["", GOOD])
def test_a_damaged_entry_is_reported_with_its_line_and_skipped(read, entry, problem, after):
    library = read(GOOD + entry + after)
    assert library.names == ("good",) * (1 + bool(after))
    (warning,) = library.warnings
    assert "library.msp, line 6:" in warning
    assert problem in warning


@pytest.mark.parametrize("text", ["", "time,41,43\n1,2,3\n", "\0\1\2" * 99, "Name: a\nNum Peaks: 2\n41 50"])
def test_a_file_without_one_whole_entry_is_refused(read, text):
    with pytest.raises(Flexp2Error, match=r"library\.msp holds no spectrum"):
        read(text)


@given(block=st.integers(60, 200))
def test_the_size_of_the_blocks_read_changes_nothing(read, block):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(msp, "_BLOCK", block)
        library = read(GOOD * 9 + "Name: bad\nNum Peaks: 0\n\n" + GOOD * 9)
    assert library.intensities.tolist() == [500, 999] * 18
    assert "line 46:" in library.warnings[0]


@given(position=st.integers(0, len(GOOD) - 1), junk=st.text(max_size=4))
def test_damage_to_one_entry_spares_the_next(read, position, junk):
    library = read(GOOD[:position] + junk + GOOD[position + 1 :] + "\n" + GOOD.replace("good", "next"))
    assert (library.names[-1], library.intensities[-2:].tolist()) == ("next", [500, 999])


def test_real_libraries_are_read_whole(real_data):
    paths = sorted((real_data / "msp").iterdir())
    assert paths
    for path in paths:
        library = read_msp(path)
        assert not library.warnings
        assert len(library.names) == path.read_bytes().lower().count(b"num peaks:")
        assert np.isfinite(library.retention_indices).mean() > 0.99


@pytest.mark.parametrize(
    ("lines", "index"),
    [
        ('Comments: "column=DB-5" "retention index=1500.5" "retention time=9"', 1500.5),
        ("Comment: StdPolar=2100/5/4 StdNP=1590/4/5 SemiStdNP=1600/3/9", 1600),
        ("Comments: RI=1234", 1234),
        ("RI: 0\nComments: Kovats RI: 1300", 1300),
        ("RI: 1100\nComments: RI=1234", 1100),
        ("Comments: StdPolar=2100/5/4 URI=1234 polar RI=1900", np.nan),
    ],
)
def test_an_index_may_stand_in_a_comment(tmp_path, lines, index):
    (tmp_path / "lib.msp").write_text(f"Name: x\n{lines}\nNum Peaks: 1\n43 999\n")
    np.testing.assert_equal(read_msp(tmp_path / "lib.msp").retention_indices, [index])


@pytest.mark.parametrize(("name", "encoding"), [("Гексанол", "cp1251"), ("己醇", "gbk"), ("ヘキサノール", "cp932")])
def test_names_in_a_code_page_are_warned_of(tmp_path, name, encoding):
    for used, warned in ((encoding, True), ("utf-8", False), ("utf-16", False)):
        (tmp_path / "lib.msp").write_text(f"Name: {name}\nNum Peaks: 1\n43 999\n", encoding=used)
        library = read_msp(tmp_path / "lib.msp")
        assert ["may be garbled" in warning for warning in library.warnings] == [True] * warned
        assert warned or library.names == (name,)
