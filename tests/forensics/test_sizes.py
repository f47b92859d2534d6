"""Flags on reported flows of a surprising size."""

import numpy as np
import pytest
from scipy import stats

import censar
from censar.common.display import CAUTION
from censar.forensics.sizes import empirical_null
from tests.support.hurdles import FORMULA, two_part_fit, two_part_flows, with_altered_sizes


def test_altered_flows_are_flagged_with_their_direction_and_their_true_size_is_expected():
    table = two_part_flows()
    altered, rows = with_altered_sizes(table, [1e-4] * 5 + [1e4] * 2)
    flags = censar.Model(FORMULA, altered, family="hurdle").fit("ep").size_flags()
    flags.index = table.index[table["value"] > 0]
    assert set(rows) <= set(flags.index[flags["flagged"]])
    assert flags["flagged"].sum() <= len(rows) + 1
    assert list(flags.loc[rows, "direction"]) == ["small"] * 5 + ["large"] * 2
    assert np.allclose(flags["value"], altered["value"][flags.index])
    assert 0.92 < table["value"][flags.index].between(flags["lower"], flags["upper"]).mean() < 0.98
    assert CAUTION in repr(flags)


def test_the_interval_and_the_p_value_say_the_same():
    flags = two_part_fit().size_flags(0.8)
    assert (flags["value"].between(flags["lower"], flags["upper"]) == (flags["p_value"] > 0.2)).all()
    assert not flags["flagged"].any()


@pytest.mark.parametrize("flows", [25, 150, 1000])
def test_skewed_residuals_of_unequal_width_are_seldom_flagged(flows):
    rng = np.random.default_rng(flows)
    by_null = by_normal = 0
    for _ in range(40):
        X = np.column_stack([np.ones(flows), rng.normal(size=flows), np.arange(flows) == 0])
        noise = rng.standard_t(15, flows) * np.exp(-0.25 * X[:, 1])
        noise = np.where(noise < 0, 1.3 * noise, noise)
        noise = (noise - noise.mean()) / noise.std()
        null = empirical_null(X[:, 1] + noise, X[:, 1], np.ones(flows), X)
        by_null += stats.false_discovery_control(null.p_values(X[:, 1] + noise)).min() <= 0.1
        by_normal += stats.false_discovery_control(2 * stats.norm.sf(np.abs(noise))).min() <= 0.1
    assert by_null <= stats.binom.ppf(0.99, 40, 0.1)
    assert flows < 1000 or by_normal > 30


@pytest.mark.parametrize("family", ["tobit", "probit"])
def test_another_family_is_told_of_the_hurdle(family):
    with pytest.raises(censar.InputError, match='family="hurdle"'):
        two_part_fit(family).size_flags()
