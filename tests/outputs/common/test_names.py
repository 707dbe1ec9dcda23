from dataclasses import replace

import numpy as np
import pytest

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.common.compounds import compounds_of, warnings_of
from flexp2_cli.outputs.common.names import possible_names
from flexp2_cli.outputs.exports.features import features_of
from flexp2_cli.outputs.tables.peaks import match_rows
from flexp2_cli.records.edits import Edit
from flexp2_cli.records.grades import chosen_grades
from tests.made_up_results import made_up_study, named


@pytest.fixture
def isomers(tmp_path):
    """P1 and P2 both match xylene, and P2 does so better."""
    table = named(made_up_study(tmp_path), ["xylene", "Xylene", "c", "d"], tmp_path)
    scores = np.where(table.matches.hit_peaks == 0, 950, table.matches.hit_match)
    return replace(table, matches=replace(table.matches, hit_match=scores))


def names(table):
    return [row.name for row in compounds_of(table).rows]


def edited(table, peak, action, value=""):
    return replace(table, edits=(Edit(peak, action, value, rows=(peak,)),))


def test_the_best_match_has_the_name_and_the_other_keeps_its_hits(isomers, tmp_path):
    assert names(isomers) == ["", "Xylene", "c", "d"]
    assert "Xylene (P2, not P1)" in warnings_of(isomers)[-1]
    first = list(match_rows(compounds_of(isomers), isomers.matches))[1]
    assert (first[0], first[2], first[5], first[-1]) == ("P1", "xylene", 0, "P2")
    assert [row.name for row in features_of(isomers, tmp_path, False, False).rows] == names(isomers)
    assert possible_names(isomers)[:2] == ("Xylene", "Xylene")


def test_a_retention_index_outweighs_a_slightly_better_match(isomers):
    listed = np.full(len(isomers.matches.hit_peaks), 1000.0)
    matches = replace(isomers.matches, retention_indices=np.array([1002, 1040, 1, 1.0]), hit_retention_indices=listed)
    assert names(replace(isomers, matches=matches))[:2] == ["xylene", ""]


def test_a_typed_name_goes_first_and_frees_the_rows_own_hit(isomers):
    assert names(typed := edited(isomers, "P4", "name", "XYLENE")) == ["", "", "c", "XYLENE"]
    assert possible_names(typed) == ("", "", "c", "XYLENE")
    assert names(edited(isomers, "P2", "name")) == ["xylene", "", "c", "d"]


def test_an_export_keeps_the_chosen_grades_and_what_was_accepted(isomers, tmp_path):
    def exported(table, grades):
        return [row.id for row in features_of(table, tmp_path, False, False, grades=chosen_grades(grades)).rows]

    assert exported(isomers, "Good, doubtful") == ["P1", "P2", "P4"]
    assert exported(edited(isomers, "P3", "accept"), ["good"]) == ["P1", "P3", "P4"]
    with pytest.raises(Flexp2Error, match="no good compound"):
        exported(replace(isomers, grades=("poor",) * 4), "good")
    with pytest.raises(Flexp2Error, match="Choose among"):
        exported(isomers, "fine")
