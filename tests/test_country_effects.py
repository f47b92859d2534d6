"""Models with country effects, from the formula to all that follows a fit, against independent results."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import ndtr

import censar
from tests.support import oracle
from tests.support.structures import built_in, error_covariance, indicators, operator

EFFECTS = " + (1 | exporter) + (1 | importer)"
FORMULA = "value ~ x" + EFFECTS
UNCENSORED = {"transform": "identity", "threshold": -np.inf}


def flows(n, seed=0, sd=(0.8, 0.5), cut=0.0):
    """Return a table drawn without network effects, and the true country effects."""
    rng = np.random.default_rng(seed)
    i, j = np.nonzero(~np.eye(n, dtype=bool))
    effects = np.array(sd)[:, None] * rng.normal(size=(2, n))
    x = rng.normal(size=len(i))
    z = 0.3 + 0.6 * x + effects[0, i] + effects[1, j] + rng.normal(size=len(i))
    labels = np.array([f"C{k:02}" for k in range(n)])
    table = pd.DataFrame({"exporter": labels[i], "importer": labels[j], "x": x, "z": z, "value": np.exp(z) * (z > cut)})
    return table, effects


def dense_normal(equation, theta):
    """Return the mean and the covariance of z."""
    rho, beta, _ = equation.split(theta)
    weights = np.array([built_in(equation.structure.rows, effect) for effect in equation.effects])
    inverse = np.linalg.inv(operator(rho, weights))
    return inverse @ equation.X @ beta, inverse @ error_covariance(equation, theta) @ inverse.T


@pytest.mark.parametrize("method", ["mcem", "ep"])
@pytest.mark.parametrize("kept", [1.0, 0.8])
def test_with_nothing_censored_the_maximum_is_the_dense_one(method, kept):
    table = flows(10)[0].sample(frac=kept, random_state=0).drop(columns="value")
    panel = censar.read_flows(table, value_column="z", absent="impossible", allow_negative=True)
    model = censar.Model("z ~ x" + EFFECTS, panel, **UNCENSORED)
    fit = model.fit(method, seed=1)
    equation = oracle.equation_of(model)
    estimate = fit.summary()["estimate"].to_numpy()
    assert model.terms == ("rho_reciprocity", "Intercept", "x", "sd_exporter", "sd_importer", "sigma")

    def loglik(theta):
        return stats.multivariate_normal(*dense_normal(equation, theta)).logpdf(equation.filled)

    def gradient(theta):
        return np.array([loglik(theta + step) - loglik(theta - step) for step in 1e-5 * np.eye(len(theta))]) / 2e-5

    dense = optimize.root(gradient, estimate + 0.01)
    assert_allclose(estimate, dense.x, atol=1e-6)
    assert fit.loglik == pytest.approx(loglik(dense.x), abs=1e-6)
    assert_allclose(fit.covariance, np.linalg.inv(-optimize.approx_fprime(dense.x, gradient, 1e-4)), atol=1e-4)


def test_without_network_effects_the_fit_is_statsmodels_mixed_model():
    from statsmodels.regression.mixed_linear_model import MixedLM

    table = flows(12)[0].drop(columns="value")
    components = {side: f"0 + C({side})" for side in ("exporter", "importer")}
    theirs = MixedLM.from_formula("z ~ x", table, vc_formula=components, groups=np.ones(len(table)))
    theirs = theirs.fit(reml=False, method="nm", xtol=1e-9, ftol=1e-13, maxiter=1000)
    fit = censar.Model("z ~ x" + EFFECTS, table, effects=(), **UNCENSORED).fit("ep", seed=1)
    expected = [*theirs.fe_params, *np.sqrt(theirs.vcomp), np.sqrt(theirs.scale)]
    assert_allclose(fit.summary()["estimate"], expected, atol=1e-6)
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-6)


@pytest.mark.parametrize("family", ["tobit", "probit"])
def test_with_censoring_the_likelihood_is_an_independent_integral(family):
    model = censar.Model(FORMULA, flows(5, seed=2)[0], family=family, threshold=1)
    equation = oracle.equation_of(model)
    theta = equation.join(np.array([0.25]), np.array([0.2, 0.6]), 1.1, np.array([0.8, 0.5]))
    mean, covariance = dense_normal(equation, theta)
    seen = equation.seen
    exact = 0.0
    if seen.any():
        exact = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(equation.filled[seen])
        mean, covariance = oracle.given(mean, covariance, seen, equation.filled)
    signs = equation.side
    orthant = stats.multivariate_normal(signs * mean, np.outer(signs, signs) * covariance, seed=0, abseps=1e-12)
    orthant.maxpts = 200_000
    exact += orthant.logcdf(signs * equation.bound)
    ours = model.loglik([0.25], [0.2, 0.6], 1.1 if equation.has_sigma else None, sd=[0.8, 0.5])
    assert ours == pytest.approx(exact, abs=0.05)


@pytest.fixture(scope="module", params=["tobit", "probit", "hurdle"])
def fitted(request):
    table, effects = flows(22, seed=3)
    model = censar.Model(FORMULA, table, family=request.param, threshold=1)
    return model.fit("ep", seed=1), table, effects


def test_the_methods_agree(fitted):
    fit = fitted[0]
    for method in ("mcem", "gibbs"):
        other = fit.model.fit(method, seed=1)
        table = censar.crosscheck(fit, other)
        assert other.converged and table.attrs["passed"], table.to_string()
    assert set(other.idata["posterior"]["sd"].coords["side"].values) == {"exporter", "importer"}


def test_the_effects_are_found_and_survive_saving(fitted, tmp_path):
    fit, _, truth = fitted
    table = fit.country_effects()
    assert list(table.columns[:5]) == ["country", "side", "estimate", "lower", "upper"]
    assert ("part" in table) == (fit.model.family == "hurdle")
    first = table.iloc[: truth.size]
    assert np.corrcoef(first["estimate"], truth.ravel())[0, 1] > 0.8
    assert ((first["lower"] < truth.ravel()) & (truth.ravel() < first["upper"])).mean() > 0.85
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(censar.load(tmp_path / "fit.nc").country_effects(), table)


def test_replicates_are_of_the_same_countries(fitted):
    checks = fitted[0].check(draws=100)
    assert (checks.loc[["density", "outdegree_sd", "indegree_sd"], "p_value"] > 0.1).all()
    assert fitted[0].forensic(fdr=0.2)["pi"].between(0, 1).all()


def test_a_prediction_uses_a_known_countrys_effect_and_integrates_a_new_ones_out(fitted):
    fit, table, _ = fitted
    known = fit.predict(table, grand_mean="free").assign(exists=table["value"] > 0).groupby("exporter")
    predicted, observed = known["probability"].mean(), known["exists"].mean()
    assert np.mean((predicted - observed) ** 2) < 0.2 * observed.var()

    new = pd.DataFrame({"exporter": ["new", "new"], "importer": ["other", "third"], "x": [0.0, 2.0]})
    equation = fit.fitted.family.existence
    theta = fit.fitted.draws.theta
    rho, beta, sigma = equation.split(theta)
    total_sd = np.sqrt(sigma**2 + np.sum(theta[:, equation.blocks.sd] ** 2, axis=1))
    padding = rho[:, 0] * equation.padding.level
    expected = [ndtr((beta @ [1, x] + padding) / total_sd).mean() for x in new["x"]]
    assert_allclose(fit.predict(new, grand_mean="free")["probability"], expected, atol=0.02)


@pytest.mark.parametrize("kept", [1.0, 0.8])
def test_impacts_on_the_probability_average_over_the_countries(kept):
    table = flows(12, seed=4)[0].sample(frac=kept, random_state=0)
    fit = censar.Model(FORMULA, censar.read_flows(table, value_column="value", absent="impossible"), family="probit")
    fit = fit.fit("ep", seed=1)
    equation = oracle.equation_of(fit.model)
    theta = fit.summary()["estimate"].to_numpy()
    mean, covariance = dense_normal(equation, theta)
    sd = np.sqrt(covariance.diagonal())
    inverse = np.linalg.inv(operator(theta[:1], built_in(equation.structure.rows, "reciprocity")[None]))
    slopes = stats.norm.pdf(mean / sd) / sd * theta[2]
    found = fit.impacts(on="probability").loc["x", "estimate"]
    assert_allclose(found[["direct", "total"]], [np.mean(slopes * inverse.diagonal()), np.mean(slopes @ inverse)], 1e-6)


def test_a_size_that_is_not_on_record_has_the_dense_conditional():
    model = censar.Model(FORMULA, flows(9, seed=5)[0], family="hurdle", effects=())
    family = model.specification.family
    theta = np.array([0.0, 0.5, 0.7, 0.4, 1.0, 0.3, 0.6, 0.5, 0.9])
    U = indicators(family.flows.rows)
    covariance = 0.9**2 * np.eye(len(U)) + (U * np.repeat([0.6**2, 0.5**2], 9)) @ U.T
    mean, rest = oracle.given(family.covariates[1].X @ [1.0, 0.3], covariance, family.flows.reported, family.flows.y)
    zeros = np.flatnonzero(family.flows.censored)
    found = family.size_quantiles(theta[None], zeros, None, np.full((1, 1), ndtr(1.0)))
    assert_allclose(found[0], mean + np.sqrt(rest.diagonal()))


def test_an_sd_at_zero_converges_and_is_tested_on_its_boundary():
    table = flows(15, seed=1, sd=(0.8, 0.0))[0]
    table["z"] -= table.groupby("importer")["z"].transform("mean") / 2  # importers differ less than by chance
    table["value"] = np.exp(table["z"]) * (table["z"] > 0)
    both = censar.Model(FORMULA, table, threshold=1)
    fit = both.fit("ep")
    row = fit.summary().loc["sd_importer"]
    assert fit.converged and row["estimate"] < 1e-3 and row["lower"] == 0 and np.isnan(row["p_value"])
    for method in ("mcem", "gibbs"):
        assert censar.crosscheck(fit, both.fit(method, seed=1)).attrs["passed"]

    settings = {"threshold": 1, "effects": ["reciprocity"]}
    none, one = (censar.Model(f"value ~ x{more}", table, **settings).fit("ep") for more in ("", " + (1 | exporter)"))
    test = censar.lr_test(none, one)
    assert test["p_value"] == pytest.approx(stats.chi2(1).sf(test["statistic"]) / 2)
    with pytest.raises(censar.InputError, match="lacks sd_importer"):
        censar.lr_test(fit, one)


def test_an_sd_just_above_zero_does_not_distort_what_is_expected_of_the_other_terms():
    demo = censar.data.demo_panel(mirror=True)
    formula = demo.formula + " + (1 | exporter) + (1 | importer)"
    model = censar.Model(formula, demo.panel, year=2022, family="hurdle")
    table = censar.crosscheck(model.fit("ep"), model.fit("gibbs", seed=0))
    assert 0 < table.loc["size_sd_exporter", "estimate_1"] < table.loc["size_sd_exporter", "se_1"] / 2
    assert table.attrs["passed"]


def test_a_simulation_draws_new_effects():
    model = censar.Model(FORMULA, flows(60)[0], threshold=1)
    drawn = model.simulate([0.0], [0.0, 0.0], 1.0, sd=[2.0, 0.0], seed=1)
    assert drawn.groupby("exporter")["latent"].mean().std() == pytest.approx(2.0, rel=0.25)
    assert drawn.groupby("importer")["latent"].mean().std() == pytest.approx(59**-0.5, rel=0.35)
    with pytest.raises(censar.InputError, match="sd needs a finite number for each of: sd_exporter, sd_importer"):
        model.simulate([0.0], [0.0, 0.0], 1.0)


def test_a_fit_at_the_edge_says_what_to_add_and_so_do_its_impacts():
    table = flows(25, sd=(1.0, 1.0))[0]
    fit = censar.Model("value ~ x", table).fit("ep", seed=1)
    with pytest.warns(censar.FitWarning, match=r"wrong at both ends.*\(1 \| exporter\) \+ \(1 \| importer\)"):
        assert fit.impacts().loc[("x", "total"), "lower"] > 2
    with pytest.raises(censar.InputError, match=r"Add \(1 \| exporter\)"):
        fit.country_effects()
    with warnings.catch_warnings():
        warnings.simplefilter("error", censar.FitWarning)
        total = censar.Model(FORMULA, table).fit("ep", seed=1).impacts().loc["x", "total"]
    assert total["lower"] < 0.6 < total["upper"]
    with pytest.raises(censar.InputError, match="hidden cannot be fitted beside country effects"):
        censar.Model(FORMULA, table, hidden=True)


@pytest.mark.slow
@pytest.mark.stack
def test_nuts_and_the_plain_form_have_gibbs_posterior():
    import pymc as pm

    prior = {"sd_importer": censar.Prior("HalfNormal", sigma=0.5)}
    model = censar.Model(FORMULA, flows(10, seed=6)[0], threshold=1, priors=prior)
    gibbs = model.fit("gibbs", seed=1).summary()
    assert oracle.in_mcse(model.fit("nuts", seed=1, target_accept=0.9).summary(), gibbs) < 4
    with model.to_pymc("plain"):
        idata = pm.sample(400, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", censar.FitWarning)  # the chains are short, and the errors below allow for that
        assert oracle.in_mcse(model.from_draws(idata).summary(), gibbs) < 4
