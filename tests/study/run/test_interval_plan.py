import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.tables.intervals import write_intervals
from flexp2_cli.records.survey import Interval
from flexp2_cli.study.run import interval_plan

FIRST, SECOND, EDITED = [Interval(1.0, 2.0)], [Interval(3.0, 4.0)], [Interval(1.0, 2.0, rank=3)]


@pytest.fixture
def settle(tmp_path):
    def settle(proposal=None, given=None):
        if given:
            write_intervals(given, tmp_path / "mine.csv")
        return interval_plan.IntervalPlan(tmp_path, given and tmp_path / "mine.csv").settle(lambda: proposal)

    return settle


def test_an_unedited_proposal_follows_the_data(settle):
    assert (settle(FIRST), settle(SECOND)) == (FIRST, SECOND)


def test_edits_are_used_and_their_file_is_left_byte_for_byte(settle, tmp_path):
    settle(FIRST)
    (tmp_path / "intervals.csv").write_bytes(text := b"start;end;rank;remark\r\n1,0;2,0;3;checked\r\n")
    assert settle(SECOND) == settle(SECOND) == EDITED
    assert (tmp_path / "intervals.csv").read_bytes() == text


def test_a_given_list_stays_when_the_option_is_left_out_and_follows_its_file(settle):
    assert (settle(given=FIRST), settle(SECOND), settle(given=SECOND)) == (FIRST, FIRST, SECOND)


def test_edits_win_over_the_unchanged_list_that_they_began_from(settle, tmp_path):
    settle(given=FIRST)
    write_intervals(EDITED, tmp_path / "intervals.csv")
    assert settle(given=FIRST) == EDITED


def test_edits_on_both_sides_stop_the_run(settle, tmp_path):
    settle(given=FIRST)
    write_intervals(EDITED, tmp_path / "intervals.csv")
    with pytest.raises(Flexp2Error, match="has your edits"):
        settle(given=SECOND)


def test_a_kill_while_the_list_is_replaced_is_not_taken_for_an_edit(settle, monkeypatch):
    settle(FIRST)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(interval_plan, "write_intervals", lambda *arguments: 1 / 0)
        settle(SECOND)
    assert settle(SECOND) == SECOND
