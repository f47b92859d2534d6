"""What every estimator promises. The folder is listed, so a new one inherits these tests."""

import pandas as pd
import pytest

import censar
from censar.inference import methods
from tests.support import oracle


@pytest.mark.parametrize("method", methods.names())
def test_a_seed_fixes_the_numbers_whatever_the_row_order_and_history(method):
    table, settings, _ = oracle.simulated(3, n=12)
    shuffled = table.sample(frac=1, random_state=1)
    untouched = shuffled.copy(deep=True)
    first = censar.Model("y ~ x1 + x2", table, **settings).fit(method, seed=7)
    oracle.small_model(4, n=14).fit(method, seed=1).forensic()
    second = censar.Model("y ~ x1 + x2", shuffled, **settings).fit(method, seed=7)
    second.check()
    assert first.summary().equals(second.summary()) and first.forensic().equals(second.forensic())
    pd.testing.assert_frame_equal(shuffled, untouched)
