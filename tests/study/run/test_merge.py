import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.records.peak_table import IntervalOutcome
from flexp2_cli.study.run.merge import Ends, merge
from flexp2_cli.study.shared.candidates import Candidate
from flexp2_cli.study.shared.table import compound_ids

A, B, C = np.eye(3)
AMOUNTS = np.array([1.0, 2.0, 4.0])


def interval(start, end):
    return IntervalOutcome(f"{start}-{end}", start / 60, end / 60, "", 3, "")


LEFT, RIGHT, ABUTTING = interval(0, 20), interval(12, 32), interval(20, 40)


def seen(where, apex, spectrum, kind="peak", component=0, width=1.0, amounts=AMOUNTS):
    times = np.linspace(60 * where.start, 60 * where.end, 81)
    return Candidate(
        where,
        component,
        kind,
        apex=float(np.clip(apex, times[0], times[-1])),
        width=width,
        retention_time=apex / 60,
        mz=np.arange(40.0, 43),
        spectrum=spectrum / np.linalg.norm(spectrum),
        grade="good",
        reason="",
        signal_to_noise=50,
        selective_ion=40,
        samples=("a", "b", "c"),
        measurements={"areas": amounts},
        times=times,
        profiles=np.outer(amounts, np.exp(-(((times - apex) / width) ** 2) / 2)),
    )


def compounds(candidates, ends=(-100.0, 100.0)):
    return merge(candidates, Ends(np.array(ends), 1.0))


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
    peak = seen(LEFT, 17, A)
    assert compounds([peak, seen(ABUTTING, 17, A, "cut-off"), seen(LEFT, 9, C, "baseline")]) == [peak]


def test_a_compound_on_a_border_comes_from_the_interval_across_it_even_beside_its_isomer():
    isomer, whole = seen(LEFT, 12, A, component=1), seen(interval(14, 26), 20, A)
    pieces = [seen(LEFT, 20, A, "cut-off"), seen(ABUTTING, 20, A, "cut-off")]
    assert compounds([isomer, *pieces, whole]) == [isomer, whole]


def test_the_long_tail_of_a_peak_is_no_second_compound():
    peak = seen(LEFT, 16, A, width=2.5)
    assert compounds([peak, seen(ABUTTING, 19, A + 0.3 * B, "cut-off", width=3.6, amounts=AMOUNTS / 4)]) == [peak]


def test_a_large_compound_does_not_give_way_to_a_small_isomer_on_its_flank():
    small, large = seen(LEFT, 15, A), seen(ABUTTING, 25, A, width=2, amounts=100 * AMOUNTS)
    assert compounds([small, large]) == [small, large]


def test_a_flank_is_kept_where_the_runs_end():
    flank = seen(LEFT, 20.5, B, "cut-off")
    assert compounds([flank], ends=(0.0, 20.0)) == [flank]
    assert compounds([flank]) == []


def test_across_a_change_of_ions_a_flank_is_the_same_compound_if_its_areas_are_in_step():
    peak, ends = seen(LEFT, 18.5, A, "cut-off"), (0.0, 20.0, 40.0)
    assert compounds([peak, seen(ABUTTING, 18.5, B, "cut-off")], ends) == [peak]
    other = seen(ABUTTING, 19.9, B, "cut-off", amounts=AMOUNTS[::-1])
    assert compounds([peak, other], ends) == [peak, other]


def test_ids_are_unique_and_do_not_depend_on_other_compounds():
    three = [seen(LEFT, 6, B), seen(RIGHT, 18, A), seen(RIGHT, 18.1, A)]
    assert compound_ids(three) == ("rt0.10_mz41", "rt0.30_mz40", "rt0.30_mz40_2")
    assert compound_ids(three[1:]) == compound_ids(three)[1:]
