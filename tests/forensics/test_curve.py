"""The calibrated curve, against a direct maximisation and against known rates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import expit

from censar.forensics import probabilities
from censar.forensics.curve import Bins, Profile
from censar.forensics.flags import within_fdr


def drawn(seed, rate, size=3000, slope=2.5, spread=1.5):
    """Return scores, which dyads are reported, and which are hidden."""
    rng = np.random.default_rng(seed)
    score = rng.normal(-0.5, spread, size)
    flow = rng.random(size) < expit(0.3 + slope * score)
    hidden = flow & (rng.random(size) < rate)
    return score, flow & ~hidden, hidden


def test_the_maximum_and_the_profile_match_a_direct_search():
    score, reported, _ = drawn(0, 0.1)

    def loss(a, b, rate):
        return -stats.bernoulli.logpmf(reported, (1 - rate) * expit(a + b * score)).sum()

    direct = optimize.minimize(lambda x: loss(*x), [0, 2, 0.2], method="Nelder-Mead")
    profile = Profile(Bins.of(score, reported))
    np.testing.assert_allclose(profile.best[:3], direct.x, atol=2e-3)
    for limit in profile.interval(0.9):
        held = optimize.minimize(lambda x, rate=limit: loss(*x, rate), [0, 2], method="Nelder-Mead")
        assert 2 * (held.fun - direct.fun) == pytest.approx(stats.norm.ppf(0.95) ** 2, abs=0.02)
    a, b, rate = direct.x
    flow = expit(a + b * score)
    np.testing.assert_allclose(profile.p_hidden(score), rate * flow / (1 - flow + rate * flow), atol=0.01)


def test_flags_keep_their_rate_and_intervals_their_level():
    false_shares = []
    covered = []
    for seed in range(30):
        score, reported, hidden = drawn(seed, 0.15)
        profile = Profile(Bins.of(score, reported))
        flagged = within_fdr(profile.p_hidden(score[~reported]), 0.2)
        false_shares.append(1 - hidden[~reported][flagged].mean())
        lower, upper = profile.interval(0.8)
        covered.append(lower < 0.15 < upper)
    assert abs(np.mean(false_shares) - 0.2) < 3 * stats.sem(false_shares)
    assert stats.binomtest(sum(covered), len(covered), 0.8).pvalue > 0.01


def test_separated_scores_give_a_rate_of_zero_and_a_finite_curve():
    score = np.linspace(-3, 3, 200)
    profile = Profile(Bins.of(score, score > 0))
    assert profile.best.rate == 0 and np.isfinite(profile.best).all() and not profile.p_hidden(score).any()
    # 100 flows and none missed: the rate r with (1 - r)^100 at the profile's floor.
    assert profile.interval(0.95) == pytest.approx((0, 1 - np.exp(-1.92 / 100)), abs=2e-3)


def test_scores_that_say_nothing_flag_nothing():
    highest_rate = 0
    for seed in range(12):
        score, reported, _ = drawn(seed, 0, size=400, slope=0.05, spread=0.5)
        profile = Profile(Bins.of(score, reported))
        highest_rate = max(highest_rate, profile.best.rate)
        assert not within_fdr(profile.p_hidden(score[~reported]), 0.1).any()
    assert highest_rate > 0.3  # so the maximum alone would have called most zeros hidden


@settings(max_examples=20)
@given(st.lists(st.tuples(st.floats(-300, 300), st.booleans()), max_size=8))
def test_any_scores_give_ordered_probabilities_and_an_interval(dyads):
    score, reported = map(np.array, zip(*dyads, (0.0, True), (0.0, False), strict=True))
    profile = Profile(Bins.of(score, reported))
    lower, upper = profile.interval(0.95)
    p_hidden = profile.p_hidden(np.sort(score))
    assert 0 <= lower <= profile.best.rate <= upper < 1
    assert p_hidden[0] >= 0 and (np.diff(p_hidden) >= 0).all() and p_hidden[-1] <= 1 + 1e-12


def test_the_pooled_score_stays_finite_in_both_tails():
    scores = np.array([[-60, -1, 9, 60], [-60, 2, 11, 60]], np.float32)
    expected = [-60, stats.norm.ppf(stats.norm.cdf([-1, 2]).mean()), stats.norm.isf(stats.norm.sf([9, 11]).mean()), 60]
    np.testing.assert_allclose(probabilities.mean_score(scores), expected)
