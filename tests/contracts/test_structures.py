"""Every structure against dense algebra, with asymmetric weights, empty rows and lone pairs."""

import pickle

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from censar.models.padding import NO_PADDING
from censar.models.structures.complete import Complete
from censar.models.structures.incomplete import Incomplete
from censar.models.structures.sparse import Sparse
from tests.support.structures import EFFECTS, KINDS, UNDIRECTED, built_in, operator, random_structure, standardise

EXACT = {"rtol": 1e-10, "atol": 1e-10}
seeds = st.integers(0, 2**32 - 1)
some_effects = st.lists(st.sampled_from(EFFECTS), unique=True).map(tuple)


@pytest.mark.parametrize("kind", KINDS + UNDIRECTED)
@given(seed=seeds, n=st.integers(4, 8), effects=some_effects, density=st.floats(0.2, 0.9))
def test_a_structure_is_its_dense_matrix(kind, seed, n, effects, density):
    rng = np.random.default_rng(seed)
    structure, weights = random_structure(kind, rng, n, effects, density)
    rhos = rng.dirichlet(np.ones(len(weights) + 1), 3)[:, 1:] * rng.choice([-0.95, 0.95], (3, len(weights)))
    z = rng.normal(size=(3, structure.size))
    for transpose in (False, True):
        each = weights.swapaxes(1, 2) if transpose else weights
        operators = np.array([operator(rho, each) for rho in rhos])
        assert_allclose(structure.lags(z, transpose), z @ each.swapaxes(1, 2), **EXACT)
        assert_allclose(structure.apply(rhos, z, transpose), np.einsum("dij,dj->di", operators, z), **EXACT)
        assert_allclose(structure.solve(rhos, z, transpose), np.linalg.solve(operators, z[..., None])[..., 0], **EXACT)
        assert_allclose(structure.solve(rhos[0], z, transpose), np.linalg.solve(operators[0], z.T).T, **EXACT)

    rho = rhos[0]
    A = operator(rho, weights)
    inverse = np.linalg.inv(A)
    relative = inverse @ weights
    assert structure.admissible(rhos).all()
    assert_allclose(structure.logdet(rho), np.linalg.slogdet(A)[1], **EXACT)
    assert_allclose(structure.logdet_gradient(rho), -np.einsum("kii->k", relative), **EXACT)
    assert_allclose(structure.logdet_hessian(rho), -np.einsum("aij,bji->ab", relative, relative), **EXACT)
    assert_allclose(structure.precision_diagonal(rho) * np.ones(len(A)), np.diag(A.T @ A), **EXACT)
    assert_allclose(structure.delta(rho), A.sum() / len(A), **EXACT)
    assert_allclose(structure.multipliers(rho), [np.trace(inverse) / len(A), inverse.sum() / len(A)], **EXACT)
    if (variances := structure.marginal_variances(rho)) is not None:
        assert_allclose(variances, np.diag(inverse @ inverse.T), **EXACT)
    assert pickle.loads(pickle.dumps(structure)).logdet(rho) == structure.logdet(rho)


@pytest.mark.parametrize("kind", KINDS + UNDIRECTED)
@given(seed=seeds)
def test_a_restricted_structure_takes_its_means_over_the_rows_that_are_left(kind, seed):
    rng = np.random.default_rng(seed)
    structure, weights = random_structure(kind, rng)
    kept = rng.random(structure.size) < 0.7
    assume(kept.any())
    y = np.where(kept, rng.normal(size=structure.size), np.nan)
    dense = np.array([standardise(W[:, kept]) @ y[kept] for W in weights])
    assert_allclose(structure.restricted(kept).lags(y[kept]), dense[:, kept], **EXACT)
    assert_allclose(NO_PADDING.lags_among(structure, kept, y), dense, **EXACT)


@pytest.mark.parametrize("kind", ["complete", "incomplete", "bipartite"])
@given(seed=seeds)
def test_a_symmetric_operator_is_admissible_where_it_is_positive_definite(kind, seed):
    rng = np.random.default_rng(seed)
    structure, weights = random_structure(kind, rng, n=8, density=0.8)
    rhos = rng.uniform(-0.7, 0.9, (40, len(weights)))
    blocks_are_positive = [Incomplete(structure.rows, structure.effects).blocks(rho) for rho in rhos]
    blocks_are_positive = [min(D.same.min(), D.schur_complements().min()) > 0 for D in blocks_are_positive]
    expected = np.array([np.linalg.eigvalsh(operator(rho, weights))[0] > 0 for rho in rhos]) & blocks_are_positive
    assert expected.any() and not expected.all()
    for each in (structure, Sparse(structure.rows, structure.effects)):
        assert list(each.admissible(rhos)) == [each.logdet(rho) > -np.inf for rho in rhos] == list(expected)


@given(seed=seeds)
def test_positive_weights_are_admissible_up_to_a_spectral_radius_of_one(seed):
    rng = np.random.default_rng(seed)
    structure, weights = random_structure("beside", rng)
    direction = rng.random(len(weights))
    edge = direction / np.abs(np.linalg.eigvals(np.tensordot(direction, weights, 1))).max()
    assert list(structure.admissible(np.outer([0.999, 1.001, 1.5], edge))) == [True, False, False]


def test_the_complete_network_is_the_same_through_all_three_structures():
    rows = random_structure("complete", None, n=7)[0].rows
    as_weights = {f"own_{effect}": sparse.csr_array(built_in(rows, effect)) for effect in EFFECTS}
    rho = np.array([-0.1, 0.6, 0.45])
    z = np.random.default_rng(0).normal(size=rows.size)
    complete = Complete(rows)
    for other in (Incomplete(rows), Sparse(rows, EFFECTS), Sparse(rows, (), as_weights)):
        for method in ("logdet", "logdet_gradient", "logdet_hessian", "multipliers", "edge"):
            assert_allclose(getattr(other, method)(rho), getattr(complete, method)(rho), **EXACT)
        assert_allclose(other.solve(rho, z), complete.solve(rho, z), **EXACT)


def test_many_rows_get_derivatives_by_differences_and_solves_by_iteration():
    rng = np.random.default_rng(0)
    structure, weights = random_structure("places", rng, n=32)
    rho = np.array([0.6, 0.3])
    inverse = np.linalg.inv(operator(rho, weights))
    relative = inverse @ weights
    z = rng.normal(size=structure.size)
    assert_allclose(structure.logdet_gradient(rho), -np.einsum("kii->k", relative), rtol=1e-6)
    assert_allclose(structure.logdet_hessian(rho), -np.einsum("aij,bji->ab", relative, relative), rtol=1e-4)
    assert_allclose(structure.solve(rho, z), inverse @ z, **EXACT)
    assert_allclose(structure.solve(rho, z, transpose=True), z @ inverse, **EXACT)
