"""Both PyMC forms against a dense density, on every structure and with every kind of bound."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import censar
from censar.inference.sample.coordinates import with_coordinates
from censar.inference.sample.nuts_chains import Density
from censar.models import prior_set, priors
from censar.models.flows import Flows
from censar.models.pymc import plain, tuned
from censar.models.pymc.maps import ExactLogDeterminant
from censar.models.pymc.structure import log_det
from tests.support import places
from tests.support.structures import built_in, error_covariance, operator, random_equation, random_structure

pytestmark = pytest.mark.filterwarnings("ignore:The effect of Potentials")
CASES = [
    ("complete", "probit"),
    ("incomplete", "none"),
    ("undirected incomplete, country effects", "both"),
    pytest.param("complete, country effects", "below", marks=pytest.mark.slow),
    pytest.param("bipartite, country effects", "probit", marks=pytest.mark.slow),
    pytest.param("complete", "both", marks=pytest.mark.slow),
    pytest.param("incomplete", "probit", marks=pytest.mark.slow),
    pytest.param("bipartite", "below", marks=pytest.mark.slow),
    pytest.param("places", "both", marks=pytest.mark.slow),
    pytest.param("beside", "probit", marks=pytest.mark.slow),
]


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def evaluator(pymc_model, outputs):
    """Return a function of the sampler's coordinates, joined, and their number."""
    start = pymc_model.initial_point()
    function = pymc_model.compile_fn(outputs, inputs=pymc_model.value_vars, on_unused_input="ignore")
    ends = np.cumsum([value.size for value in start.values()])

    def at(raw):
        parts = zip(start.items(), np.split(raw, ends[:-1]), strict=True)
        return np.hstack(function({name: part.reshape(value.shape) for (name, value), part in parts}))

    return at, ends[-1]


def dense_log_density(equation, prior_of, weights, theta, latent):
    rho, beta, _ = equation.split(theta)
    A = operator(rho, weights)
    values = dict(zip(equation.parameters, theta, strict=True))
    frozen = {term: priors.distribution(prior) for term, prior in prior_of.items()}
    values["Intercept"] = np.mean(equation.X @ beta)
    frozen["Intercept"] = stats.norm(0, abs(A.sum(axis=1).mean()) * frozen["Intercept"].std())
    log_prior = sum(frozen[term].logpdf(value) for term, value in values.items())
    residuals = A @ equation.complete(latent) - equation.X @ beta
    return (
        log_prior
        + np.linalg.slogdet(A)[1]
        + stats.multivariate_normal(cov=error_covariance(equation, theta)).logpdf(residuals)
    )


@pytest.mark.parametrize(("kind", "bounds"), CASES)
def test_both_pymc_densities_match_a_dense_one(kind, bounds):
    """The Jacobian is taken by differences, so this also checks every map."""
    rng = np.random.default_rng(1)
    kind, _, with_effects = kind.partition(", ")
    n = {"bipartite": 8, "incomplete": 6, "places": 4, "undirected incomplete": 8}.get(kind, 5)
    equation, _, weights = random_equation(kind, rng, bounds, sides=slice(None if with_effects else 0), n=n)
    prior = prior_set.resolve(equation, {}, hidden=False, on_level=True)
    part = with_coordinates(equation, prior)
    size = len(equation.parameters)
    flows = Flows(equation.structure.rows, equation.filled, ~equation.known, equation.upper, equation.lower)

    for model in (plain.build([part], flows), tuned.build([part])):
        names = [name for name in ("rho", "beta", "sd", "sigma", "z", "gap") if name in model.named_vars]
        variables, dimension = evaluator(model, model.replace_rvs_by_values([model[name] for name in names]))
        density, _ = evaluator(model, [model.logp()])
        differences = []
        for raw in rng.normal(0, 0.4, (3, dimension)):
            theta, latent = np.split(variables(raw), [size])
            if np.linalg.eigvals(operator(equation.split(theta).rho, weights)).real.min() < 0:
                assert density(raw)[0] == -np.inf
                continue
            if "gap" in names:
                latent = equation.censoring_point - latent
            jacobian = [(variables(raw + step) - variables(raw - step)) / 2e-5 for step in 1e-5 * np.eye(dimension)]
            dense = dense_log_density(equation, prior.by_term, weights, theta, latent)
            differences.append(density(raw)[0] - dense - np.linalg.slogdet(jacobian)[1])
            assert np.all((equation.lower[equation.latent] < latent) & (latent < equation.upper[equation.latent]))
        assert len(differences) > 1 and np.ptp(differences) < 1e-5

    compiled = Density(part)
    value, gradient = compiled(raw)
    differences = [(compiled(raw + step)[0] - compiled(raw - step)[0]) / 2e-5 for step in 1e-5 * np.eye(dimension)]
    assert value == pytest.approx(density(raw)[0], abs=1e-9)
    np.testing.assert_allclose(gradient, differences, atol=1e-3)
    of_graph = evaluator(model, [model.dlogp()])[0](raw)
    np.testing.assert_allclose(of_graph, gradient, rtol=1e-5, atol=1e-5)  # one product is in single precision


@pytest.fixture(scope="module")
def hurdle():
    return censar.Model("value ~ x", places.flows(), family="hurdle", size="x + z")


@pytest.mark.parametrize("form", ["plain", "tuned"])
def test_a_hurdle_is_its_two_parts_side_by_side(hurdle, form):
    both = hurdle.to_pymc(form)
    probit = censar.Model("value ~ x", places.flows(), family="probit").to_pymc(form)
    assert {name for name in both.named_vars if not name.startswith("size_")} == set(probit.named_vars)
    assert both.coords["size_term"] == ("Intercept", "x", "z")

    names = ("size_rho", "size_beta", "size_sigma", "size_log_det_A")
    likelihood = both.logp([both["size_y"]]) if form == "plain" else both.logp([both["size_log_residual_density"]])
    at, dimension = evaluator(both, [*both.replace_rvs_by_values([both[name] for name in names]), likelihood])
    *theta, log_determinant, log_normal = at(np.random.default_rng(1).normal(0, 0.4, dimension))
    size = hurdle.specification.family.size
    rho, beta, sigma = size.split(np.array(theta))
    A = operator(rho, np.array([built_in(size.structure.rows, effect) for effect in size.effects]))
    assert log_determinant == pytest.approx(np.linalg.slogdet(A)[1], abs=1e-5)
    level = size.filled.mean()  # which stands in for the neighbours that a row lacks
    residuals = A @ (size.filled - level) + (1 - rho.sum()) * level - size.X @ beta
    assert log_normal == pytest.approx(stats.norm(0, sigma).logpdf(residuals).sum())


def test_the_gradient_passes_through_a_log_determinant_without_closed_form():
    structure, weights = random_structure("beside", np.random.default_rng(1))
    rho = pt.dvector()
    gradient = pt.grad(log_det(structure, ExactLogDeterminant(structure), rho) ** 2, rho)
    point = np.array([0.1, 0.2, -0.3, 0.25])
    A = operator(point, weights)
    expected = -2 * np.linalg.slogdet(A)[1] * np.einsum("ij,kji->k", np.linalg.inv(A), weights)
    np.testing.assert_allclose(gradient.eval({rho: point}), expected)


def test_a_users_prior_may_span_both_parts(hurdle):
    def shared_slope():
        slope = pm.Normal("slope", 0, 1)
        return {"x": slope, "size_z": 2 * slope}

    model = hurdle.to_pymc("plain", priors=shared_slope)
    beta, size_beta = pm.draw([model["beta"], model["size_beta"]], random_seed=1)
    assert size_beta[2] == 2 * beta[1]


def test_forward_draws_are_what_each_family_shows(hurdle):
    y = pm.draw(hurdle.to_pymc("plain")["y"], 20, random_seed=1)
    assert set(np.unique(y)) == {0, 1}
    capped = censar.Model("value ~ x", places.flows(), threshold=2, upper=10)
    y = pm.draw(capped.to_pymc("plain")["y"], 20, random_seed=1)
    assert (y.min(), y.max()) == (np.log(2), np.log(10))
