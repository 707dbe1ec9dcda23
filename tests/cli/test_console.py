import sys

from flexp2_cli.cli.console import print_model_table, progress, warn, warn_briefly
from tests.made_up_results import made_up_model


def test_the_table_tells_cut_off_peaks_doubts_and_bad_samples(capsys):
    print_model_table(made_up_model())
    output = capsys.readouterr().out
    lines = output.splitlines()
    assert {"C3", "cut-off", "poor"} <= set(lines[3].split())
    assert round(sum(float(word[:-1]) for line in lines[1:5] for word in line.split() if word.endswith("%"))) == 100
    assert all(text in output for text in ("99.912%", "C2 is doubtful: reason 2", "fit badly: sim_05"))


def test_an_empty_interval_says_so(capsys):
    print_model_table(made_up_model(kinds=()))
    assert "No compound was found" in capsys.readouterr().out


def test_a_log_gets_neither_bars_nor_control_codes(capsys):
    with progress("Fitting", 2) as advance:
        advance()
    warn("sample \x1b[2J")
    assert capsys.readouterr() == ("", "Fitting\nWarning: sample  [2J\n")


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress("Fitting", 2) as advance:
        advance(2)
    assert "2/2" in capsys.readouterr().err


def test_a_long_list_of_warnings_is_cut_and_says_where_the_rest_is(capsys):
    warn_briefly([f"doubt {number}" for number in range(400)])
    lines = capsys.readouterr().err.splitlines()
    assert lines[9:] == ["Warning: doubt 9", "Warning: 390 more warnings; report.html lists them all."]
