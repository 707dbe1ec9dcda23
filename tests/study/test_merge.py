from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.records.peak_table import IntervalOutcome
from flexp2_cli.study.candidates import Candidate
from flexp2_cli.study.merge import bridges_for, mend, merge
from flexp2_cli.study.table import compound_ids

WIDTH = 1.0
A, B, C = np.eye(3)


def interval(start, end):
    return IntervalOutcome(f"{start}-{end}", start / 60, end / 60, "", 3, "")


LEFT, RIGHT, ABUTTING = interval(0, 20), interval(12, 32), interval(20, 40)


def seen(where, apex, spectrum, kind="peak", component=0):
    unit = spectrum / np.linalg.norm(spectrum)
    return Candidate(
        where, component, kind, apex, WIDTH, apex / 60, np.arange(40.0, 43), unit, "good", "", 50, 40, (), {}
    )


def compounds(candidates, bridged=()):
    return mend(merge(candidates, list({one.interval for one in candidates}), WIDTH), bridged, WIDTH)


@given(st.permutations([seen(LEFT, 18, A), seen(RIGHT, 18.2, A + 0.1 * B), seen(LEFT, 5, B, component=1)]))
def test_a_compound_in_two_intervals_comes_from_the_one_that_holds_it_best(candidates):
    assert [(one.interval, one.apex) for one in compounds(candidates)] == [(LEFT, 5), (RIGHT, 18.2)]


def test_isomers_and_coeluting_compounds_stay_apart():
    candidates = [seen(LEFT, 14.5, A), seen(RIGHT, 17.5, A), seen(RIGHT, 14.6, B, component=1)]
    assert compounds(candidates) == [candidates[0], candidates[2], candidates[1]]


def test_a_blend_at_the_edge_of_an_interval_gives_way_to_its_resolved_parts():
    parts = [seen(RIGHT, 18, A), seen(RIGHT, 19, B, component=1)]
    assert compounds([seen(LEFT, 18.5, A + B), *parts]) == parts


def test_baselines_and_the_flanks_of_neighbours_stay_out():
    peak = seen(LEFT, 14, A)
    merged = merge([peak, seen(ABUTTING, 20, A, "cut-off"), seen(LEFT, 9, C, "baseline")], [LEFT, ABUTTING], WIDTH)
    assert (merged.whole, merged.split, merged.outside) == ([peak], [], [])


def test_a_compound_on_a_border_is_bridged_even_beside_its_isomer():
    isomer = seen(LEFT, 12, A, component=1)
    candidates = [isomer, seen(LEFT, 19.8, A, "cut-off"), seen(ABUTTING, 20.1, A, "cut-off")]
    (bridge,) = bridges_for(merge(candidates, [LEFT, ABUTTING], WIDTH).split, WIDTH, (0, 100))
    assert 60 * bridge.start < 20 - 4 * WIDTH < 20 + 4 * WIDTH < 60 * bridge.end
    whole, neighbour = seen(interval(14, 26), 20, A), seen(interval(14, 26), 23, B, component=1)
    assert compounds(candidates, [whole, neighbour]) == [isomer, whole]


def test_a_compound_that_no_bridge_mends_is_kept_once_and_graded_poor():
    (only,) = compounds([seen(LEFT, 19.8, A, "cut-off"), seen(ABUTTING, 20.1, A, "cut-off")])
    assert only.grade == "poor"
    assert "cut off" in only.reason


def test_a_flank_whose_apex_no_interval_holds_is_reported():
    flank = seen(LEFT, 20, B, "cut-off", component=1)
    assert merge([seen(LEFT, 10, A), flank], [LEFT], WIDTH).outside == [flank]


def test_ids_are_unique_and_do_not_depend_on_other_compounds():
    three = [seen(LEFT, 6, B), seen(RIGHT, 18, A), seen(RIGHT, 18.1, A)]
    assert compound_ids(three) == ("rt0.10_mz41", "rt0.30_mz40", "rt0.30_mz40_2")
    assert compound_ids(three[1:]) == compound_ids(three)[1:]


def test_the_long_tail_of_a_peak_is_no_second_compound():
    peak = seen(LEFT, 16, A)
    assert compounds([peak, replace(seen(ABUTTING, 21.2, A + 0.3 * B, "cut-off"), width=3.6)]) == [peak]
