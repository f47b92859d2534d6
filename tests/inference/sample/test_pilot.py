"""The axes that the pilot run gives the Gibbs sampler."""

import numpy as np
import pytest

from censar.inference.sample.augmentation import Sampler
from censar.inference.sample.pilot import pilot
from tests.support import oracle


@pytest.mark.parametrize(("rho", "sliced"), [((0.1, 0.45, 0.448), 1), ((0.1, -0.3, -0.3), 0)], ids=["near", "far"])
def test_one_axis_changes_delta_and_is_sliced_only_near_the_edge(rho, sliced):
    (problem,) = oracle.small_model(1, n=20, rho=rho).specification.problems
    sampler = Sampler(problem)
    pilot(sampler, np.random.default_rng(1))
    changes_of_delta = sampler.moves.axes[:, :3].sum(axis=1)
    assert abs(changes_of_delta[0]) > 1e-3
    np.testing.assert_allclose(changes_of_delta[1:], 0, atol=1e-12)
    assert np.linalg.matrix_rank(sampler.moves.axes) == 5
    assert sampler.moves.sliced == sliced


def test_a_pilot_whose_draws_are_not_finite_ends(monkeypatch):
    sampler = Sampler(oracle.small_model(1, n=6).specification.problems[0])
    monkeypatch.setattr("censar.inference.sample.pilot._tune", lambda _, chain, __: chain.u.fill(np.nan))
    with pytest.raises(np.linalg.LinAlgError, match="not finite"):
        pilot(sampler, np.random.default_rng(0))
