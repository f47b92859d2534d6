"""The algebra of country effects against dense matrices, on every kind of network."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import ndtr, ndtri

from censar.inference.optimise import estep, surface
from censar.inference.optimise.ep import dense, propagation
from censar.inference.optimise.ep_correction import Correction
from censar.inference.optimise.score_noise import score_slopes
from censar.models import conditionals, likelihood, sweeps
from tests.support import oracle
from tests.support.structures import error_covariance, indicators, operator, random_equation

NETWORKS = ("complete", "incomplete", "bipartite", "undirected", "undirected incomplete")
EXACT = {"rtol": 1e-9, "atol": 1e-9}
every_network = pytest.mark.parametrize("kind", NETWORKS)
cases = given(
    seed=st.integers(0, 2**32 - 1),
    bounds=st.sampled_from(["below", "both", "probit"]),
    sides=st.sampled_from([slice(None), slice(1), slice(-1, None)]),
    effects=st.sampled_from([(), ("reciprocity",), ("reciprocity", "exporter", "importer")]),
)
few = settings(max_examples=10)


def log_density(equation, weights, theta, z):
    rho, beta, _ = equation.split(theta)
    A = operator(rho, weights)
    normal = stats.multivariate_normal(equation.X @ beta, error_covariance(equation, theta))
    return np.linalg.slogdet(A)[1] + normal.logpdf(A @ z)


@every_network
@few
@cases
def test_conditionals_are_the_dense_ones(kind, seed, bounds, sides, effects):
    rng = np.random.default_rng(seed)
    equation, theta, weights = random_equation(kind, rng, bounds, sides=sides, effects=effects)
    rho, beta, _ = equation.split(theta)
    A = operator(rho, weights)
    errors = error_covariance(equation, theta)
    z = rng.normal(size=equation.size)
    precision = A.T @ np.linalg.solve(errors, A)
    mean, sd = conditionals.given_rest(equation, np.array([theta]), z[None])
    assert_allclose(sd[0] * np.ones(len(z)), precision.diagonal() ** -0.5, **EXACT)
    assert_allclose(
        mean[0], z - precision @ (z - np.linalg.solve(A, equation.X @ beta)) / precision.diagonal(), **EXACT
    )

    variances = (theta[equation.blocks.sd] ** 2) @ equation.countries.on_side
    with_errors = variances[:, None] * indicators(equation.structure.rows).T
    slope = np.linalg.solve(errors, with_errors.T).T
    expected = conditionals.country_effects(equation, theta, z, np.zeros(len(variances)))
    deviations = conditionals.country_effects(equation, theta, z, np.eye(len(variances))) - expected
    assert_allclose(expected, slope @ (A @ z - equation.X @ beta), **EXACT)
    assert_allclose(deviations.T @ deviations, np.diag(variances) - slope @ with_errors.T, **EXACT)


@every_network
@few
@cases
def test_the_score_and_its_slopes_are_derivatives_of_the_dense_density(kind, seed, bounds, sides, effects):
    rng = np.random.default_rng(seed)
    equation, theta, weights = random_equation(kind, rng, bounds, sides=sides, effects=effects)
    equation, _ = equation.orthonormal()
    z = rng.normal(size=equation.size)

    def score(theta, z):
        return likelihood.score(equation, theta, likelihood.statistics(equation, z))

    differences = approx_fprime(theta, lambda theta: log_density(equation, weights, theta, z), 1e-7)
    assert_allclose(score(theta, z), differences, atol=1e-3)
    information = likelihood.information(equation, theta, likelihood.statistics(equation, z))
    assert_allclose(information, -approx_fprime(theta, score, 1e-7, z), atol=3e-3)
    linear, quadratic = score_slopes(equation, theta, z)
    moved = [score(theta, z + 2 * unit) - score(theta, z) for unit in np.eye(len(z))[equation.latent]]
    assert_allclose((2 * linear + 4 * quadratic).T, np.reshape(moved, (-1, len(theta))), atol=1e-9)


@every_network
@few
@cases
def test_low_rank_ep_is_dense_ep_and_has_its_gradient(kind, seed, bounds, sides, effects):
    equation, theta, _ = random_equation(kind, np.random.default_rng(seed), bounds, sides=sides, effects=effects)
    equation, _ = equation.orthonormal()
    ours = surface.evaluate(equation, theta, None, 1e-11)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(propagation, "_algebra", lambda *_: dense)
        theirs = surface.evaluate(replace(equation), theta, None, 1e-11)
    assert_allclose(ours.ep.loglik, theirs.ep.loglik, atol=1e-8)
    for mine, other in zip(ours.statistics, theirs.statistics, strict=True):
        assert_allclose(mine, other, atol=1e-7)
    differences = approx_fprime(
        theta, lambda at: propagation.propagate(equation, at, ours.ep.sites, 1e-11).loglik, 1e-7
    )
    assert_allclose(ours.score, differences, atol=1e-3)


def with_silent_countries(equation, unknown):
    """Take all flows of two countries away, so that their latent values are shifted together."""
    silent = np.isin(equation.structure.rows.ends, [0, 1])
    silent = silent[0] | (silent[1] & (not unknown))
    return replace(
        equation,
        lower=np.where(silent, -np.inf, equation.lower),
        upper=np.where(silent, np.inf if unknown else equation.typical_bound, equation.upper),
    )


@pytest.mark.parametrize(
    ("kind", "bounds", "rho", "sides"),
    [
        ("complete", "below", (0.45, 0.1, -0.1), slice(None)),
        ("complete", "probit", (0.5, 0.2, -0.1), slice(0)),
        ("incomplete", "probit", (0.3, 0.1, 0.1), slice(1)),
        ("undirected", "both", (0.3,), slice(None)),
    ],
)
def test_sweeps_shifts_and_the_e_step_have_the_moments_of_a_dense_sampler(kind, bounds, rho, sides):
    rng = np.random.default_rng(5)
    equation, theta, weights = random_equation(kind, rng, bounds, rho, sides)
    equation, _ = with_silent_countries(equation, unknown=not equation.sides).orthonormal()
    assert len(sweeps.layout(equation, equation.filled).shifts.companion) >= 2
    rho, beta, _ = equation.split(theta)
    A = operator(rho, weights)
    precision = A.T @ np.linalg.solve(error_covariance(equation, theta), A)
    centre = np.linalg.solve(A, equation.X @ beta)
    z = np.tile(equation.filled, (3000, 1))  # independent chains
    for _ in range(150):
        for k in equation.latent:
            mean = z[:, k] - (z - centre) @ precision[k] / precision[k, k]
            sd = precision[k, k] ** -0.5
            low, high = ndtr((np.array([[equation.lower[k]], [equation.upper[k]]]) - mean) / sd)
            z[:, k] = mean + sd * ndtri(rng.uniform(low, high))
    L = np.stack([z, *(z @ W.T for W in weights)], axis=1)
    each = likelihood.Statistics(L @ L.swapaxes(1, 2), (L @ equation.X).swapaxes(1, 2))
    if equation.sides:
        each = each._replace(T=L @ indicators(equation.structure.rows))
    scores = likelihood.score(equation, theta, each)
    centred = scores - scores.mean(axis=0)
    products = (centred[:, :, None] * centred[:, None]).reshape(len(z), -1)

    guide = propagation.guide(equation, 0.8 * theta)  # a wrong guide may cost precision, but not accuracy
    step = estep.expectation(equation, theta, guide, np.zeros(equation.size), 10_000, rng)
    lay = sweeps.layout(equation, equation.filled)
    swept = np.zeros((2000, equation.size))
    for u in swept:
        sweeps.advance(lay, sweeps.kernel_parameters(equation, lay, theta), u, 30, rng)
    corrected = Correction(equation, theta, guide).expectation(np.zeros(equation.size), 400, rng)
    compared = [(step.scores, scores), (corrected.scores, scores), (step.missing.reshape(estep.BATCHES, -1), products)]
    for ours, plain in [*compared, ((swept + equation.filled)[:, equation.latent], z[:, equation.latent])]:
        error = np.hypot(oracle.mcse(ours, estep.BATCHES), oracle.mcse(plain))
        assert np.abs((ours.mean(axis=0) - plain.mean(axis=0)) / error).max() < 4
