"""The plain PyMC model against a dense density and against Gibbs, and with PyMC's own tools."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import censar
from censar import Prior
from censar.data import paper
from censar.models import prior_set, priors
from tests.support import oracle

pytestmark = pytest.mark.filterwarnings("ignore:The effect of Potentials")
CHOSEN = {
    "rho_importer": Prior("Beta", alpha=2, beta=3),
    "Intercept": Prior("Normal", mu=1, sigma=2),
    "x1": Prior("Exponential", lam=0.5),
    "x2": Prior("StudentT", nu=3, mu=0, sigma=2),
    "sigma": Prior("Normal", mu=1, sigma=1),
}
DESIGNS = {
    "default": {"unknown": 0.1},
    "own priors": {"priors": CHOSEN},
    "two effects": {"effects": ("importer", "reciprocity"), "prior_on": "intercept"},
    "tobit": {"effects": ()},
}


@pytest.fixture(autouse=True)
def without_compiling(request):
    mode = pytensor.config.mode if request.node.get_closest_marker("slow") else "FAST_COMPILE"
    with pytensor.config.change_flags(mode=mode):
        yield


def dense_log_prior(model, theta):
    rho, beta, _ = oracle.equation_of(model).split(theta)
    values = dict(zip(model.terms, theta, strict=True))
    frozen = {term: priors.distribution(prior) for term, prior in model.priors.items()}
    if "Intercept" not in model.specification.chosen_priors:
        values["Intercept"] = oracle.equation_of(model).X.mean(axis=0) @ beta
        width = 1 - rho.sum() if model.prior_on == "level" else 1
        frozen["Intercept"] = stats.norm(0, width * frozen["Intercept"].std())
    return sum(frozen[term].logpdf(value) for term, value in values.items())


def evaluator(pymc_model, names):
    """Return a function from the sampler's coordinates, joined, to the named variables and the log-density."""
    start = pymc_model.initial_point()
    outputs = pymc_model.replace_rvs_by_values([pymc_model[name] for name in names if name in pymc_model.named_vars])
    function = pymc_model.compile_fn([*outputs, pymc_model.logp()], inputs=pymc_model.value_vars)
    ends = np.cumsum([value.size for value in start.values()])

    def at(raw):
        parts = zip(start.items(), np.split(raw, ends[:-1]), strict=True)
        *values, logp = function({name: part.reshape(value.shape) for (name, value), part in parts})
        return np.hstack(values), logp

    return at, ends[-1]


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_density_matches_a_dense_one(design):
    """The Jacobian is taken by differences, so this also checks every transform."""
    model = oracle.small_model(1, n=5, censored=0.4, **design)
    equation = oracle.equation_of(model)
    at, dimension = evaluator(model.to_pymc(form="plain"), ("rho", "beta", "sigma", "z"))
    differences = []
    for raw in np.random.default_rng(1).normal(0, 0.5, (3, dimension)):
        point, logp = at(raw)
        theta, z = np.split(point, [len(model.terms)])
        jacobian = [(at(raw + step)[0] - at(raw - step)[0]) / 2e-5 for step in 1e-5 * np.eye(dimension)]
        dense = oracle.log_density(equation, theta, equation.complete(z)) + dense_log_prior(model, theta)
        assert (z < equation.bound).all()
        differences.append(logp - dense - np.linalg.slogdet(jacobian)[1])
    # A prior cut off at 0 is the only one whose constant the dense density lacks.
    constant = -stats.norm(1, 1).logsf(0) if "priors" in design else 0
    np.testing.assert_allclose(differences, constant, atol=1e-5)


def test_the_starting_point_survives_the_transforms():
    model = oracle.small_model(1, n=5, unknown=0.1)
    plain = model.to_pymc(form="plain")
    at, _ = evaluator(plain, ("beta", "sigma", "z"))
    point, logp = at(np.hstack(list(plain.initial_point().values())))
    assert np.isfinite(logp)
    np.testing.assert_allclose(point[:3], 0, atol=1e-9)
    np.testing.assert_allclose(point[4:], oracle.equation_of(model).censoring_point - point[3])


def test_prior_predictive_draws_follow_the_priors_and_the_model():
    tight = {term: Prior("Normal", mu=0.5, sigma=0.3) for term in ("x1", "x2")} | {
        "sigma": Prior("HalfNormal", sigma=1)
    }
    model = oracle.small_model(1, n=5, priors=tight)
    equation = oracle.equation_of(model)
    with model.to_pymc(form="plain"):
        drawn = pm.sample_prior_predictive(300, random_seed=1)
    theta = np.column_stack([drawn["prior"][name].values[0] for name in ("rho", "beta", "sigma")])
    expected = prior_set.draw(equation, oracle.priors_of(model), 3000, np.random.default_rng(1))
    assert min(np.linalg.eigvalsh(oracle.operator(rho, 5))[0] for rho in theta[:, :3]) > 0
    assert min(stats.ks_2samp(*pair).pvalue for pair in zip(theta.T, expected.T, strict=True)) > 1e-3

    y = drawn["prior_predictive"]["y"].values[0]
    means, covariances = map(np.array, zip(*(oracle.moments(equation, each) for each in theta), strict=True))
    first = stats.norm(means[:, 0], np.sqrt(covariances[:, 0, 0]))
    randomised = np.where(y[:, 0] > model.threshold, 1, np.random.default_rng(2).random(len(y)))
    assert y.min() == model.threshold
    assert stats.kstest(first.cdf(y[:, 0]) * randomised, "uniform").pvalue > 1e-3


def test_the_graph_shows_the_model_and_no_tuning():
    source = pm.model_to_graphviz(oracle.small_model(1, n=5).to_pymc(form="plain")).source
    assert all(edge in source for edge in ("rho -> log_det_A", "beta -> y", "sigma -> y", "z -> y"))
    assert source.count("~") == 9  # with the checksum


def test_do_fixes_a_parameter():
    model = oracle.small_model(1, n=5, censored=0.4)
    equation = oracle.equation_of(model)
    theta = np.array([0.1, -0.2, 0.3, 0.4, 0.5, 0.6, 1.7])
    forced = pm.do(model.to_pymc(form="plain"), {"rho": theta[:3], "beta": theta[3:6], "sigma": theta[6]})
    start = forced.initial_point()
    likelihood = forced.logp([forced["y"], forced["log_det_A"]])
    z, value = forced.compile_fn(
        [*forced.replace_rvs_by_values([forced["z"]]), likelihood], inputs=forced.value_vars, on_unused_input="ignore"
    )(start)
    assert value == pytest.approx(oracle.log_density(equation, theta, equation.complete(z)))


def pooled_slopes():
    mean = pm.Normal("slope_mean", 0, 1)
    slopes = pm.Normal("slopes", mean, 0.1, shape=2)
    return {"x2": slopes[1], "x1": slopes[0]}


def test_users_variables_take_the_place_of_priors():
    model = oracle.small_model(1, n=5)
    plain = model.to_pymc(form="plain", priors=pooled_slopes)
    assert {each.name for each in plain.free_RVs} == {"rho", "slope_mean", "slopes", "centred_intercept", "sigma", "z"}
    beta, slopes, centred = pm.draw([plain["beta"], plain["slopes"], plain["centred_intercept"]], random_seed=1)
    np.testing.assert_array_equal(beta[1:], slopes)
    assert oracle.equation_of(model).X.mean(axis=0) @ beta == pytest.approx(centred)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"form": "plane"}, "Did you mean 'plain'"),
        ({"priors": pooled_slopes}, 'with form="plain"'),
        ({"form": "plain", "priors": {"x1": Prior("Normal", mu=0, sigma=1)}}, "as a function"),
        ({"form": "plain", "priors": lambda: None}, "must return a dict"),
        ({"form": "plain", "priors": lambda: {"X1": pm.Normal("b")}}, "no term 'X1'. Did you mean 'x1'"),
        ({"form": "plain", "priors": lambda: {"x1": pm.Normal("b", shape=2)}}, "must be a scalar"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(censar.InputError, match=message):
        oracle.small_model(1, n=5).to_pymc(**arguments)


def test_a_network_without_zeros_and_a_formula_without_slopes():
    table, settings, _ = oracle.simulated(1, n=5, censored=0)
    model = censar.Model("y ~ 1", table, **settings | {"threshold": -np.inf})
    at, dimension = evaluator(model.to_pymc(form="plain"), ("rho", "beta", "sigma"))
    raw = np.full(dimension, 0.1)
    theta, logp = at(raw)
    jacobian = [(at(raw + step)[0] - at(raw - step)[0]) / 2e-5 for step in 1e-5 * np.eye(dimension)]
    dense = oracle.log_density(oracle.equation_of(model), theta, oracle.flows_of(model).y) + dense_log_prior(
        model, theta
    )
    assert logp == pytest.approx(dense + np.linalg.slogdet(jacobian)[1], abs=1e-5)


@pytest.mark.slow
@pytest.mark.stack
def test_default_sampling_agrees_with_gibbs_on_a_real_year(shared):
    panel = paper.load_paper(shared / "data" / "paper" / "Data_ready_for_regression.RData")
    model = censar.Model(paper.FORMULA, panel, year=2014)
    with model.to_pymc(form="plain"):
        idata = pm.sample(chains=2, cores=1, random_seed=1, progressbar=False)
    fit = model.from_draws(idata)
    assert "not checked" not in repr(fit)  # so pm.sample passed the checksums on
    gibbs = model.fit("gibbs", seed=1)
    assert fit.converged, fit.problems
    assert oracle.in_mcse(fit.summary(), gibbs.summary()) < 4
    assert censar.crosscheck(fit, gibbs).attrs["passed"]
