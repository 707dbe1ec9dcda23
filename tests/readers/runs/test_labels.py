import csv

import pytest
from click.testing import CliRunner

from flexp2_cli.cli.main import flexp2
from flexp2_cli.readers.runs.labels import read_label
from flexp2_cli.readers.tables.run_names import RunNames
from flexp2_cli.readers.tables.sample_sheet import read_sheet
from tests.readers.runs.run_files import andi_of, grid


@pytest.mark.parametrize("labels", [["0024001", "24002"], ["=A1", "Müller, 3"]])
def test_the_files_names_reach_the_sheet_and_come_back_as_labels(tmp_path, labels):
    for name, label in zip("ab", labels, strict=True):
        andi_of(tmp_path / f"{name}.cdf", grid(), attributes={"experiment_title": label})
    sheet = tmp_path / "sheet.csv"
    assert CliRunner().invoke(flexp2, ["inspect", str(tmp_path), "--write-sheet", str(sheet)]).exit_code == 0
    assert not any(row[-1].startswith("=") for row in csv.reader(sheet.read_text("utf-8").splitlines()))
    read = read_sheet(sheet, RunNames(["a", "b"], ["a.cdf", "b.cdf"]))
    assert ([one.label for one in read.injections], read.warnings) == (labels, ())


@pytest.mark.parametrize(
    ("name", "run_format", "content", "label"),
    [
        ("data.ms", "agilent", bytes(24) + b"\x06 5 \xb5g\0older text", "5 µg"),
        ("a.mzML", "mzml", b'<sample id="s" name="R&amp;D 7"/><run id="r">', "R&D 7"),
        ("a.mzML", "mzml", b'<sample id="s"><cvParam accession="MS:1000002" value="x"/></sample>', "x"),
        ("a.mzML", "mzml", b'<sample id="s" name="one"/><sample id="t" name="two"/>', ""),
        ("a.csv", "csv", b"time,50", ""),
    ],
)
def test_labels_of_other_formats(tmp_path, name, run_format, content, label):
    (tmp_path / name).write_bytes(content)
    assert read_label(tmp_path / name, run_format) == label


def test_masshunter_has_its_label_beside_the_scans(tmp_path):
    (folder := tmp_path / "a.D" / "AcqData").mkdir(parents=True)
    (folder / "MSPeak.bin").touch()
    assert read_label(folder.parent, "masshunter") == ""
    (folder / "sample_info.xml").write_text("<Name>Sample Name</Name>\n<DisplayName>N</DisplayName><Value>QC 1</Value>")
    assert read_label(folder.parent, "masshunter") == "QC 1"
