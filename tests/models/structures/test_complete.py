"""The complete network's closed forms against dense matrices."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from censar.models.directed import Directed
from censar.models.structures.complete import Complete
from tests.support import oracle

sizes = st.integers(4, 11)


rhos = st.tuples(*[st.one_of(st.just(0.0), st.floats(-0.95, 0.95))] * 3).map(np.array)


@given(sizes, rhos)
def test_the_closed_forms_hold_in_the_whole_region(n, rho):
    """The contract's tests keep the sum of |rho| below 1, and the region reaches beyond that."""
    A = oracle.operator(rho, n)
    assume(np.linalg.eigvalsh(A)[0] > 0.02)
    structure = Complete(Directed.complete(tuple(map(str, range(n)))))
    z = np.random.default_rng(n).normal(size=(2, len(A)))
    inverse = np.linalg.inv(A)
    relative = inverse @ oracle.weights(n)
    pairs = [
        (structure.apply(rho, z), z @ A.T),
        (structure.solve(rho, z), z @ inverse.T),
        (structure.logdet(rho), np.linalg.slogdet(A)[1]),
        (structure.logdet_gradient(rho), -np.einsum("kii->k", relative)),
        (structure.logdet_hessian(rho), -np.einsum("kab,lba->kl", relative, relative)),
        (structure.precision_diagonal(rho)[0], np.diag(A.T @ A)),
        (structure.multipliers(rho)[0], np.diag(inverse)),
        (structure.marginal_variances(rho), np.diag(inverse @ inverse)),
    ]
    for ours, dense in pairs:
        np.testing.assert_allclose(ours, dense, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("n", [4, 5, 9])
def test_region_is_where_all_eigenvalues_are_positive(n):
    points = np.random.default_rng(n).uniform(-3, 3, (500, 3))
    dense = [np.linalg.eigvalsh(oracle.operator(rho, n))[0] > 0 for rho in points]
    assert 0 < np.mean(dense) < 1
    structure = Complete(Directed.complete(tuple(map(str, range(n)))))
    np.testing.assert_array_equal(structure.admissible(points), dense)
    assert structure.logdet(np.array([0.5, 0.3, 0.3])) == -np.inf
