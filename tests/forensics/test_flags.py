"""Youden's cut and the cut at a false discovery rate against trying every cut."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from censar.forensics import flags
from tests.support import oracle

FLOWS = oracle.flows_of(oracle.small_model(1, n=6, censored=0.5, unknown=0.1))


@given(st.lists(st.integers(0, 6), min_size=30, max_size=30))
def test_youden_maximises_sensitivity_plus_specificity(values):
    values = np.array(values, float)

    def j(cut):
        return np.mean(values[FLOWS.reported] > cut) - np.mean(values[FLOWS.censored] > cut)

    assert j(flags.youden(FLOWS, values)) == pytest.approx(max(map(j, range(-1, 7))))
    assert not flags.surprising(FLOWS, values)[FLOWS.unknown].any()


@given(
    st.lists(st.sampled_from([0, 0.3, 0.62, 0.87, 0.99, 1]), min_size=1, max_size=12),
    st.sampled_from([0.051, 0.203]),
)
def test_fdr_rule_takes_the_longest_list_within_the_rate(chances, fdr):
    chances = np.array(chances, float)
    lists = [chances >= cut for cut in chances if np.mean(1 - chances[chances >= cut]) <= fdr]
    expected = max(lists, key=np.sum, default=np.zeros(len(chances), bool))
    np.testing.assert_array_equal(flags.within_fdr(chances, fdr), expected)
