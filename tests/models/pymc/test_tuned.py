"""The tuned PyMC model against a dense density, and under interventions."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from censar import Prior
from tests.support import oracle

CHOSEN = {"x1": Prior("StudentT", nu=3, mu=0, sigma=2), "sigma": Prior("Gamma", alpha=2, beta=1)}


def evaluator(pymc_model, names):
    outputs = pymc_model.replace_rvs_by_values([pymc_model[name] for name in names])
    function = pymc_model.compile_fn(
        [*outputs, pymc_model.logp()], inputs=pymc_model.value_vars, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    size = len(pymc_model.coords["parameter"])
    return lambda raw: function({"theta_raw": raw[:size], "latent_raw": raw[size:]})


@pytest.mark.parametrize("effects", [oracle.EFFECTS, ("importer", "reciprocity"), ()])
def test_density_matches_a_dense_one(effects):
    """The Jacobian is taken by differences, so this also shows that rho stays uniform and z has no prior."""
    model = oracle.small_model(1, n=5, censored=0.4, unknown=0.1, effects=effects, priors=CHOSEN)
    equation = oracle.equation_of(model)
    evaluate = evaluator(model.to_pymc(), ("theta", "gap", "log_det_A"))
    size = len(model.terms)

    def at(raw):
        theta, gap, logdet, logp = evaluate(raw)
        return np.append(theta, equation.censoring_point - gap), logdet, logp

    points = np.random.default_rng(1).normal(0, 0.7, (4, size + len(equation.latent)))
    points[0, len(effects) - 1] = 4  # near the edge, where the intercept is shrunk
    differences = []
    for raw in points:
        point, logdet, logp = at(raw)
        theta = point[:size]
        rho, beta, sigma = equation.split(theta)
        jacobian = [(at(raw + step)[0] - at(raw - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(raw))]
        dense = oracle.log_density(equation, theta, equation.complete(point[size:])) + np.linalg.slogdet(jacobian)[1]
        width = model.priors["Intercept"].parameters["sigma"] * (1 - rho.sum())
        dense += stats.norm(0, width).logpdf(equation.X.mean(axis=0) @ beta)
        dense += stats.t(3, 0, 2).logpdf(beta[1]) + stats.gamma(2).logpdf(sigma)
        dense += stats.norm(0, model.priors["x2"].parameters["sigma"]).logpdf(beta[2])
        assert logdet == pytest.approx(np.linalg.slogdet(oracle.operator_of(equation, rho))[1], abs=1e-10)
        assert (point[size:] < equation.bound).all()
        differences.append(logp - dense)
    assert np.ptp(differences) < 1e-6


@pytest.mark.parametrize(
    ("name", "where"), [("rho", slice(3)), ("beta", slice(3, 6)), ("sigma", 6), ("theta", slice(None))]
)
def test_do_reaches_the_likelihood(name, where):
    model = oracle.small_model(1, n=5, censored=0.4)
    equation = oracle.equation_of(model)
    forced = np.array([0.1, -0.2, 0.3, 0.4, 0.5, 0.6, 1.7])[where]
    untouched = model.to_pymc()
    names = ("theta", "gap", "log_det_A", "log_residual_density", "log_prior")
    evaluate = evaluator(pm.do(untouched, {name: forced}), names)
    raw = np.random.default_rng(1).normal(0, 0.5, 7 + len(equation.latent))
    theta, gap, logdet, residual_density, log_prior, _ = evaluate(raw)
    z = equation.complete(equation.censoring_point - gap)
    np.testing.assert_array_equal(theta[where], forced)
    assert logdet + residual_density == pytest.approx(oracle.log_density(equation, theta, z))
    if name != "rho":  # the prior stays on the sampler's coordinates, which would otherwise be improper
        assert log_prior == pytest.approx(evaluator(untouched, ["log_prior"])(raw)[0])


def test_a_complete_network_has_a_hessian():
    model = oracle.small_model(1, n=4, censored=0.3).to_pymc()
    point = model.initial_point()
    gradient = model.dlogp([model["theta_raw"]])
    second = pt.grad(gradient.sum(), model.value_vars[0])
    at = model.compile_fn([gradient, second], inputs=model.value_vars, mode="FAST_COMPILE")
    ahead, behind = (at(point | {"theta_raw": point["theta_raw"] + step})[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(at(point)[1], (ahead - behind) / 2e-6, atol=1e-5)


@pytest.mark.parametrize("form", ["tuned", "plain"])
def test_a_users_open_model_is_left_alone(form):
    with pm.Model() as own:
        pm.Normal("mine")
        made = oracle.small_model(1, n=5).to_pymc(form)
    assert list(own.named_vars) == ["mine"] and not own.coords
    assert "rho" in made.named_vars and "mine" not in made.named_vars


@pytest.mark.slow
def test_pm_sample_works():
    model = oracle.small_model(3, n=10)
    with model.to_pymc():
        idata = pm.sample(1000, tune=500, chains=2, cores=1, random_seed=1, progressbar=False)
    assert oracle.in_mcse(model.from_draws(idata).summary(), model.fit("gibbs", seed=1).summary()) < 4
