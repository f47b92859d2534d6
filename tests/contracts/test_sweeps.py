"""The compiled kernels, EP and the E-step on every structure, against dense algebra."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from censar.inference.optimise import estep
from censar.inference.optimise.ep import dense, mean_field, propagation
from censar.inference.optimise.score_noise import score_slopes
from censar.models import likelihood, sweeps
from censar.models.pymc import structure as pymc_structure
from censar.models.shifts import NO_SHIFTS
from censar.models.structures.complete import Complete
from censar.models.structures.contract import Structure
from censar.models.truncated_kernel import draw_below
from tests.support.oracle import mcse
from tests.support.structures import KINDS, UNDIRECTED, operator, random_equation

EXACT = {"rtol": 1e-10, "atol": 1e-10}
every_kind = pytest.mark.parametrize("kind", KINDS + UNDIRECTED)
seeds = st.integers(0, 2**32 - 1)
bounds = st.sampled_from(["below", "both", "probit"])


def dense_sweep(equation, theta, weights, z, rng):
    """Redraw each latent row from the dense precision matrix, with the kernels' use of random numbers."""
    rho, beta, sigma = equation.split(theta)
    A = operator(rho, weights)
    for k, bound, side in zip(equation.latent, equation.bound, equation.side, strict=True):
        d = A[:, k] @ A[:, k]
        mean = z[k] - A[:, k] @ (A @ z - equation.X @ beta) / d
        sd = sigma / np.sqrt(d)
        z[k] = mean + sd * side * draw_below(rng, side * (bound - mean) / sd)


@every_kind
@given(seed=seeds, bounds=bounds)
def test_compiled_sweeps_and_sums_are_the_dense_ones(kind, seed, bounds):
    rng = np.random.default_rng(seed)
    equation, theta, weights = random_equation(kind, rng, bounds)
    centre = equation.complete(rng.normal(size=len(equation.latent)))
    lay = sweeps.layout(equation, centre)._replace(shifts=NO_SHIFTS)  # tests/models/test_country_effects.py has those
    u = np.zeros(equation.size)
    sweeps.advance(lay, sweeps.kernel_parameters(equation, lay, theta), u, 2, np.random.default_rng(seed))
    z = centre.copy()
    same_numbers = np.random.default_rng(seed)
    for _ in range(2):
        dense_sweep(equation, theta, weights, z, same_numbers)
    assert_allclose(centre + u, z, **EXACT)

    gram = np.empty((1 + len(weights),) * 2)
    products = np.empty((len(lay.V), len(gram)))
    import_module(type(lay.kernel).__module__).measure(lay.kernel, u, u, gram, products)
    L = np.vstack([z, weights @ z]).T
    G, P, *_ = sweeps.statistics(lay, gram, products)
    assert_allclose(G, L.T @ L, **EXACT)
    assert_allclose(P, equation.X.T @ L, **EXACT)


@every_kind
@given(seed=seeds, bounds=bounds)
def test_the_score_and_its_slopes_are_derivatives_of_the_dense_density(kind, seed, bounds):
    rng = np.random.default_rng(seed)
    equation, theta, weights = random_equation(kind, rng, bounds)
    equation, _ = equation.orthonormal()
    z = rng.normal(size=equation.size)

    def log_density(theta):
        rho, beta, sigma = equation.split(theta)
        A = operator(rho, weights)
        return (
            np.linalg.slogdet(A)[1] - len(z) * np.log(sigma) - np.sum((A @ z - equation.X @ beta) ** 2) / sigma**2 / 2
        )

    def score(theta, z):
        return likelihood.score(equation, theta, likelihood.statistics(equation, z))

    assert_allclose(score(theta, z), approx_fprime(theta, log_density, 1e-7), atol=1e-3)
    information = likelihood.information(equation, theta, likelihood.statistics(equation, z))
    assert_allclose(information, -approx_fprime(theta, score, 1e-7, z), atol=1e-3)
    linear, quadratic = score_slopes(equation, theta, z)
    moved = [score(theta, z + 2 * unit) - score(theta, z) for unit in np.eye(len(z))[equation.latent]]
    assert_allclose((2 * linear + 4 * quadratic).T, np.reshape(moved, (-1, len(theta))), atol=1e-9)


@pytest.mark.parametrize("kind", ["complete", "incomplete", "bipartite", *UNDIRECTED[:2]])
@given(seed=seeds, bounds=bounds)
def test_low_rank_ep_is_dense_ep(kind, seed, bounds):
    equation, theta, _ = random_equation(kind, np.random.default_rng(seed), bounds)
    structure = bare(equation.structure)
    same = type(equation)(structure, equation.X, equation.terms, equation.lower, equation.upper, equation.has_sigma)
    ours, theirs = (propagation.propagate(each, theta, tolerance=1e-11) for each in (equation, same))
    assert_allclose(ours.loglik, theirs.loglik, atol=1e-8)
    assert_allclose(ours.mean, theirs.mean, atol=1e-8)
    assert_allclose(ours.statistics().G, theirs.statistics().G, atol=1e-7)


class Derived(Complete):
    """A structure that inherits its closed forms."""


def bare(inner):
    """Return a structure that offers what the contract demands, and nothing more."""
    members = {name: getattr(inner, name) for name in (*Structure.__abstractmethods__, "rows", "effects")}
    return type("Bare", (Structure,), members)()


@pytest.mark.parametrize("kind", ["derived", "complete", "places", "undirected incomplete"])
def test_ep_and_pymc_take_any_structure_that_meets_the_contract(kind):
    equation, theta, weights = random_equation("complete" if kind == "derived" else kind, np.random.default_rng(1))
    known = equation.structure
    new = Derived(known.rows, known.effects) if kind == "derived" else bare(known)
    ours, theirs = (propagation.propagate(replace(equation, structure=each), theta) for each in (new, known))
    assert_allclose(ours.loglik, theirs.loglik, atol=1e-8)
    assert_allclose(ours.statistics().G, theirs.statistics().G, atol=1e-6)
    rho = equation.split(theta).rho
    in_pymc = pymc_structure.apply(new, pt.as_tensor(rho), pt.as_tensor(equation.filled))
    assert_allclose(in_pymc.eval(mode="FAST_COMPILE"), operator(rho, weights) @ equation.filled, atol=1e-10)


@pytest.mark.parametrize("kind", ["places", "beside"])
def test_dense_ep_and_the_mean_field_solve_the_dense_precision(kind):
    rng = np.random.default_rng(1)
    equation, theta, weights = random_equation(kind, rng)
    rho = equation.split(theta).rho
    latent = equation.latent
    bounded = np.flatnonzero(equation.bounded)
    sites = propagation.guide(equation, theta).sites
    shift = rng.normal(size=len(latent))
    columns = operator(rho, weights)[:, latent]
    precision = columns.T @ columns
    precision[bounded, bounded] += sites.precision.diagonal
    covariance = np.linalg.inv(precision)
    exact, rough = (
        each.Untruncated(equation.structure, rho, latent, bounded, shift, None).with_sites(sites)
        for each in (dense, mean_field)
    )
    for gaussian in (exact, rough):
        assert_allclose(gaussian.means(), covariance @ shift + covariance[:, bounded] @ sites.shift, atol=1e-8)
    assert_allclose(rough.variances(), 1 / precision.diagonal(), **EXACT)
    assert_allclose(exact.variances(), covariance.diagonal(), **EXACT)
    assert_allclose(exact.logdet(), np.linalg.slogdet(precision)[1], **EXACT)
    lags = np.array([np.eye(equation.size), *weights])[:, :, latent]
    assert_allclose(exact.lag_traces(), np.einsum("aij,bik,jk->ab", lags, lags, covariance), **EXACT)


@pytest.mark.parametrize(
    ("kind", "bounds"), [("complete", "below"), ("incomplete", "probit"), ("beside", "both"), ("undirected", "probit")]
)
def test_variance_reduction_leaves_the_score_and_louis_information_unbiased(kind, bounds):
    rng = np.random.default_rng(5)
    equation, theta, weights = random_equation(kind, rng, bounds, n=7)
    equation, _ = equation.orthonormal()
    lay = sweeps.layout(equation, equation.filled)
    parameters = sweeps.kernel_parameters(equation, lay, theta)
    z = np.zeros((30_000, equation.size))
    sweeps.advance(lay, parameters, z[-1], 100, rng)
    for draw in range(len(z)):
        z[draw] = z[draw - 1]
        sweeps.advance(lay, parameters, z[draw], 1, rng)
    z += equation.filled
    L = np.stack([z, *(z @ W.T for W in weights)], axis=-1)
    scores = likelihood.score(equation, theta, likelihood.Statistics(L.swapaxes(1, 2) @ L, equation.X.T @ L))
    centred = scores - scores.mean(axis=0)
    products = (centred[:, :, None] * centred[:, None]).reshape(len(z), -1)
    # A guide from other parameters may cost precision, but not accuracy.
    guide = propagation.guide(equation, 0.8 * theta)
    step = estep.expectation(equation, theta, guide, np.zeros(equation.size), 10_000, rng)
    for ours, plain in ((step.scores, scores), (step.missing.reshape(estep.BATCHES, -1), products)):
        error = np.hypot(mcse(ours, estep.BATCHES), mcse(plain))
        assert np.abs((ours.mean(axis=0) - plain.mean(axis=0)) / error).max() < 4
