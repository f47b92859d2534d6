"""Shrinking into a region."""

import numpy as np
import pytest

from censar.common.arrays import shrunk


def is_inside(rho):
    return rho.sum() < 1


def test_shrinking_stops_at_the_first_value_that_is_allowed():
    assert shrunk(np.array([3.0, 2.0]), is_inside).tolist() == [0.375, 0.25]


def test_shrinking_gives_up_on_nan():
    with pytest.raises(np.linalg.LinAlgError):
        shrunk(np.array([np.nan]), is_inside)
