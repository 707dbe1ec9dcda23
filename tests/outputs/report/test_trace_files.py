"""Which stored traces stand for which numbers."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from flexp2_cli.outputs.report.traces.files import Shelf, cells_of, remove_traces, write_block
from flexp2_cli.records.compounds import Instrument

INSTRUMENT = Instrument(np.arange(3.0), np.zeros(3), 1, 1, 1, 1, 0, 0)
SAMPLES, IDS = ["../a", "b:*", "c"], ["P1", "P2"]


def cells(areas, samples=SAMPLES, ids=IDS):
    return cells_of(samples, ids, np.array(areas, float), np.ones(np.shape(areas)))


def write(folder, block):
    write_block(folder, block, [(0,)] * len(block.ids), INSTRUMENT, [["AAAA"] * len(block.ids)] * len(block.samples))


@given(*[arrays(float, (3, 2), elements=st.sampled_from([0, 1, 1 + 1e-15, np.nan]))] * 3)
def test_a_trace_serves_only_the_very_area_that_it_was_cut_for(tmp_path_factory, first, second, now):
    folder = tmp_path_factory.mktemp("traces")
    write(folder, cells(first))
    write(folder, cells(second[::-1, 1:], SAMPLES[::-1], IDS[1:]))
    shelf, served = Shelf(folder, cells(now)), np.zeros((3, 2), int)
    for block in shelf.for_page():
        for cell, (k, p) in enumerate((k, p) for k in block["samples"] for p in block["compounds"]):
            served[k, p] += min(k, p) >= 0 and cell not in block["lacking"]
    np.testing.assert_array_equal(served, (now == first) | ((now == second) & [False, True]))
    np.testing.assert_array_equal(served, shelf.is_held)


def test_a_block_with_a_lost_file_a_damaged_index_or_other_ions_is_cut_again(tmp_path):
    block = cells(np.ones((3, 2)))
    write(tmp_path, block)
    assert Shelf(tmp_path, block, [(0,), (1,)]).is_held.tolist() == [[True, False]] * 3
    next(tmp_path.glob("traces/*.js")).unlink()
    assert not Shelf(tmp_path, block).is_held.any()
    write(tmp_path, block)
    index = next(tmp_path.glob("traces/*.json"))
    index.write_text(index.read_text().replace('"P1", "P2"', '"P2", "P1"'))
    assert not Shelf(tmp_path, block).is_held.any()


def test_only_outdated_traces_are_removed(tmp_path):
    old, new = cells(np.ones((3, 2))), cells(np.zeros((3, 2)))
    write(tmp_path, old)
    write(tmp_path, new)
    (tmp_path / "traces/notes.js").touch()
    remove_traces(tmp_path, kept := Shelf(tmp_path, new).files())
    assert {path.name for path in tmp_path.glob("traces/*")} == {*kept, "notes.js"}
    assert (Shelf(tmp_path, new).is_held.all(), Shelf(tmp_path, old).is_held.any()) == (True, False)
