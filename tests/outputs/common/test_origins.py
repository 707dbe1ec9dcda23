import numpy as np
import pytest

from flexp2_cli.outputs.common.origins import origin_of

FULL_SCAN = np.arange(35.0, 550)
RING_OF_THREE = {207: 100, 208: 21, 209: 12, 191: 8, 96: 7, 133: 4}
RING_OF_SIX = {73: 100, 341: 60, 342: 19, 343: 14, 429: 30, 430: 12, 431: 9, 325: 18, 147: 20}


def origin(ions, mz=FULL_SCAN):
    return origin_of(mz, np.array([ions.get(int(ion), 0.0) for ion in mz]))


@pytest.mark.parametrize(
    ("ions", "expected"),
    [
        (RING_OF_THREE, "bleed"),
        (RING_OF_SIX, "siloxane"),
        ({73: 100, 147: 30, 281: 15, 221: 10, 207: 6, 355: 3}, "siloxane"),  # a threshold took the isotopes
        ({73: 90, 267: 100, 268: 24, 269: 9, 193: 8}, ""),  # a silylated phenol has too little silicon
        ({73: 100, 147: 50, 205: 40, 217: 30, 207: 7, 319: 35}, ""),  # a silylated sugar
        (RING_OF_SIX | {88: 200, 101: 90, 157: 40}, ""),  # an ester that took up a siloxane's ions
        ({207: 100, 208: 15, 209: 1}, ""),
        ({}, ""),
    ],
)
def test_only_a_siloxanes_own_spectrum_is_marked(ions, expected):
    assert origin(ions) == expected


def test_a_few_selected_ions_say_nothing():
    assert origin(RING_OF_THREE, np.array(sorted(RING_OF_THREE), float)) == ""
