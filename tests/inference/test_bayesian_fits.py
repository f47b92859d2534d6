"""NUTS, Gibbs and the PyMC model against exact posteriors and dense densities."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from scipy import stats

import censar
from censar import Prior
from censar.common.errors import FitWarning
from censar.inference import density
from censar.inference.compat import arviz, pointwise_loo
from censar.models import graph, priors
from censar.models.operator import admissible
from tests.support import oracle

both = pytest.mark.parametrize("method", ["gibbs", "nuts"])
TIGHT = {
    "rho_reciprocity": Prior("Normal", mu=0.3, sigma=0.1),
    "rho_importer": Prior("Uniform", lower=0.1, upper=0.35),
    "Intercept": Prior("Normal", mu=1, sigma=0.3),
    "x2": Prior("Normal", mu=0.2, sigma=0.1),
    "sigma": Prior("TruncatedNormal", mu=1.2, sigma=0.2, lower=0.9, upper=np.inf),
}


@both
def test_posterior_matches_importance_sampling_on_the_exact_likelihood(method):
    flat = {term: Prior("Normal", mu=0, sigma=1000) for term in ("Intercept", "x1", "x2", "x3")}
    chosen = flat | {"sigma": Prior("HalfNormal", sigma=10)}
    model, found = oracle.reference("c_sartobit", effects=["exporter"], priors=chosen)
    exact, fit = found["reference"]["posterior_halfnormal10_sigma"], model.fit(method, seed=1, draws=4000)
    limit = stats.t(39).isf(0.001 / 24)  # a right sampler fails one of 12 two-sided tests once in 1,000 runs
    draws = fit.trace.assign(sigma2=lambda t: t["sigma"] ** 2)[[*flat, "sigma2", "rho_exporter"]].to_numpy()
    assert fit.converged
    assert np.abs((draws.mean(axis=0) - exact["mean"]) / np.hypot(oracle.mcse(draws), exact["mcse"])).max() < limit
    squares = (draws - exact["mean"]) ** 2
    error = np.hypot(oracle.mcse(squares), np.square(exact["sd"]) * np.sqrt(2 / exact["importance_ess"]))
    assert np.abs((squares.mean(axis=0) - np.square(exact["sd"])) / error).max() < limit


@pytest.mark.parametrize(
    "design",
    [{"unknown": 0.15}, {"priors": TIGHT}, {"effects": ()}, {"rho": (0.1, 0.45, 0.448)}, {"censored": 0.001}],
    ids=["unknown", "priors", "tobit", "edge", "one zero"],
)
def test_gibbs_and_nuts_have_the_same_posterior(design):
    model = oracle.small_model(3, n=12, **design)
    nuts, gibbs = model.fit("nuts", seed=1, target_accept=0.9), model.fit("gibbs", seed=1)
    assert nuts.converged and gibbs.converged
    assert oracle.in_mcse(nuts.summary(), gibbs.summary()) < 4
    assert censar.crosscheck(nuts, gibbs).attrs["passed"]
    np.testing.assert_allclose(nuts.latent()["expected"], gibbs.latent()["expected"], atol=0.3)


@pytest.mark.parametrize("effects", [oracle.EFFECTS, ("importer", "reciprocity"), ()])
def test_pymc_density_matches_a_dense_one(effects):
    """The Jacobian is taken by differences, so this also shows that rho stays uniform and z has no prior."""
    chosen = {"x1": Prior("StudentT", nu=3, mu=0, sigma=2), "sigma": Prior("Gamma", alpha=2, beta=1)}
    model = oracle.small_model(1, n=5, censored=0.4, unknown=0.1, effects=effects, priors=chosen)
    network, pymc_model, rng = model._network, model.to_pymc(), np.random.default_rng(1)
    outputs = pymc_model.replace_rvs_by_values([pymc_model[name] for name in ("theta", "gap", "log_det_A")])
    evaluate = pymc_model.compile_fn([*outputs, pymc_model.logp()], inputs=pymc_model.value_vars, mode="FAST_COMPILE")
    size, order = len(model.terms), np.argsort(graph.latent_order(network))

    def at(raw):
        theta, gap, logdet, logp = evaluate({"theta_raw": raw[:size], "latent_raw": raw[size:]})
        return np.append(theta, network.anchor - gap[order]), logdet, logp

    differences = []
    for raw in rng.normal(0, 0.7, (4, size + len(order))):
        point, logdet, logp = at(raw)
        theta, (rho, beta, sigma) = point[:size], network.split(point[:size])
        jacobian = [(at(raw + step)[0] - at(raw - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(raw))]
        dense = oracle.log_density(network, theta, network.complete(point[size:])) + np.linalg.slogdet(jacobian)[1]
        width = model.priors["Intercept"].parameters["sigma"] * (1 - rho.sum())
        dense += stats.norm(0, width).logpdf(network.X.mean(axis=0) @ beta)
        dense += stats.t(3, 0, 2).logpdf(beta[1]) + stats.gamma(2).logpdf(sigma)
        dense += stats.norm(0, model.priors["x2"].parameters["sigma"]).logpdf(beta[2])
        assert logdet == pytest.approx(np.linalg.slogdet(oracle.operator(rho, 5))[1], abs=1e-10)
        assert (point[size:] < network.upper).all()
        differences.append(logp - dense)
    assert np.ptp(differences) < 1e-6


@pytest.mark.parametrize("busy", [False, True], ids=["alone", "while another process compiles"])
def test_compiled_density_and_gradient_are_the_pymc_models(busy, monkeypatch):
    import pytensor
    from filelock import FileLock

    model = oracle.small_model(2, n=6, censored=0.4, unknown=0.1)
    monkeypatch.setattr(density, "LONGEST_WAIT", 0.01)
    with FileLock(f"{pytensor.config.compiledir}/censar.lock") if busy else nullcontext():
        compiled = density.density(model._network, model._priors)
    logp, size = model.to_pymc().compile_logp(mode="FAST_COMPILE"), len(model.terms)

    def at(raw):
        return logp({"theta_raw": raw[:size], "latent_raw": raw[size:]})

    raw = np.random.default_rng(2).normal(0, 0.7, size + len(compiled.order))
    value, gradient, *_ = compiled.evaluate(raw)
    assert value == pytest.approx(at(raw), abs=1e-9)
    differences = [(at(raw + step) - at(raw - step)) / 2e-5 for step in 1e-5 * np.eye(len(raw))]
    np.testing.assert_allclose(gradient, differences, atol=1e-6)


@pytest.mark.slow
def test_plain_pm_sample_works():
    import pymc as pm

    model = oracle.small_model(3, n=10)
    with model.to_pymc():
        idata = pm.sample(500, tune=500, chains=2, cores=1, random_seed=1, progressbar=False)
    draws, gibbs = np.concatenate(idata.posterior["theta"].values), model.fit("gibbs", seed=1).summary()
    assert np.abs((draws.mean(axis=0) - gibbs["estimate"]) / np.hypot(oracle.mcse(draws, 20), gibbs["mcse"])).max() < 4


@pytest.mark.slow
def test_nuts_honours_a_prior_that_gibbs_refuses():
    wide = oracle.small_model(3, n=10).fit("gibbs", seed=1, draws=5000).trace["x1"].to_numpy()
    fit = oracle.small_model(3, n=10, priors={"x1": Prior("Exponential", lam=4)}).fit("nuts", seed=1)
    weights, summary = stats.expon(0, 1 / 4).pdf(wide), fit.summary().loc["x1"]
    reweighted = np.average(wide, weights=weights)
    error = oracle.mcse(weights * (wide - reweighted) / weights.mean())
    assert abs(summary["estimate"] - reweighted) < 4 * np.hypot(summary["mcse"], error) < wide.mean() - reweighted


def test_nuts_on_the_papers_first_design():
    model = oracle.model_of(censar.data.dgp1(1))
    fit = model.fit("nuts", seed=1)
    summary, check = fit.summary(), censar.crosscheck(model.fit("mcem", seed=1), fit)
    assert not fit.trace["diverging"].any() and summary["r_hat"].max() <= 1.01 and summary["ess"].min() >= 400
    assert check.attrs["passed"]
    assert "rightly differs" in check.loc["sigma", "note"]


def test_crosscheck_explains_the_edge_and_can_fail():
    design = {"n": 25, "rho": (0.1, 0.45, 0.448), "censored": 0.7}
    model = oracle.small_model(1, **design)
    maximum = model.fit("ep")
    on_level = censar.crosscheck(maximum, model.fit("gibbs", seed=1))
    assert on_level.attrs["passed"] and abs(on_level.loc["rho_importer", "expected"]) < 0.2
    flat = oracle.small_model(1, prior_on="intercept", **design)
    check = censar.crosscheck(maximum, flat.fit("gibbs", seed=1))
    assert check.attrs["passed"] and "near the edge" in check.loc["rho_importer", "note"]
    assert "near the edge" not in check.loc["sigma", "note"]
    pulled = oracle.small_model(1, priors={"x1": Prior("Normal", mu=0.8, sigma=0.05)}, **design).fit("gibbs", seed=1)
    check = censar.crosscheck(pulled, maximum)
    assert not check.attrs["passed"] and check.loc["x1", "verdict"] == "fail" and check.loc["x1", "difference"] > 1


@both
def test_cores_do_not_change_the_draws(method):
    model = oracle.small_model(3, n=10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        one, two, other = (model.fit(method, seed=s, cores=c, draws=50) for s, c in ((1, 1), (1, 2), (2, 2)))
        assert one.forensic().equals(two.forensic()) and one.trace.equals(two.trace)
        assert not one.trace.equals(other.trace)


def test_arviz_takes_the_fit():
    import matplotlib.pyplot as plt

    fit, az = oracle.small_model(3, n=10).fit("nuts", seed=1, target_accept=0.9), arviz()
    table = az.summary(fit.idata, round_to="none")
    assert table.loc["rho[exporter]", "mean"] == pytest.approx(fit.summary().loc["rho_exporter", "estimate"])
    assert table.loc["beta[x1]", "ess_bulk"] == pytest.approx(fit.summary().loc["x1", "ess"])
    az.plot_trace(fit.idata)
    az.plot_energy(fit.idata)
    assert len(plt.get_fignums()) == 2
    plt.close("all")


@pytest.mark.parametrize("hidden", [False, True])
def test_leave_one_out_terms_match_brute_force_conditioning(hidden):
    fit = oracle.small_model(1, n=6, censored=0.4, unknown=0.1, hidden=hidden).fit("gibbs", seed=1, draws=2000)
    network, idata = fit._network, fit.idata
    for chain, draw in ((0, 0), (3, int(idata.log_likelihood.draw[-1]))):
        row, where = fit.trace.loc[(chain, draw)], {"chain": chain, "draw": draw}
        z, rate = network.complete(idata.latent["z"].sel(where).values), row.get("hidden_rate", 0)
        conditional = stats.norm(*oracle.one_given_rest(network, row[list(network.parameters)], z))
        zero = conditional.cdf(network.threshold) + rate * conditional.sf(network.threshold)
        exact = np.log(np.where(network.reported, (1 - rate) * conditional.pdf(z), zero))[~network.unknown]
        np.testing.assert_allclose(idata.log_likelihood["y"].sel(where), exact, atol=1e-8)


def test_psis_loo_matches_exact_refits():
    fixed = {term: Prior("Normal", mu=0, sigma=2) for term in ("Intercept", "x1", "x2")}
    fixed["sigma"] = Prior("HalfNormal", sigma=2)
    table, settings, _ = oracle.simulated(2, n=8, censored=0.5)
    model = censar.Model("y ~ x1 + x2", table, priors=fixed, **settings)
    fit, network = model.fit("gibbs", seed=1), model._network
    psis, k, _ = pointwise_loo(fit.idata)
    terms = np.concatenate(fit.idata.log_likelihood["y"].values)
    weights = np.exp(-terms) / np.exp(-terms).mean(axis=0)
    for dyad in np.flatnonzero(k < 0.5)[::4]:
        without = table.assign(y=table["y"].mask(table.index == dyad))
        panel = censar.read_flows(without, value_column="y", allow_negative=True, missing="unknown")
        refit = censar.Model("y ~ x1 + x2", panel, priors=fixed, **settings).fit("gibbs", seed=int(dyad))
        densities = []
        for theta, z, _ in refit._draws.each(refit._network):
            mean, variance = oracle.given(*oracle.moments(network, theta), np.arange(len(z)) != dyad, z)
            score = (network.filled[dyad] - mean[0]) / np.sqrt(variance[0, 0])
            densities.append((score, np.sqrt(variance[0, 0])))
        score, sd = np.transpose(densities)
        exact = stats.norm.pdf(score) / sd if network.reported[dyad] else stats.norm.cdf(score)
        error = np.hypot(oracle.mcse(exact / exact.mean()), oracle.mcse(weights[:, dyad]))
        assert abs(psis[dyad] - np.log(exact.mean())) < 4 * error


def test_loo_prefers_the_true_model_also_after_loading(tmp_path):
    fits = {
        "tobit": oracle.small_model(1, n=15, rho=(0.3, 0.3, 0.3), effects=()),
        "true": oracle.small_model(1, n=15, rho=(0.3, 0.3, 0.3)),
    }
    for name, model in fits.items():
        model.fit("gibbs", seed=1).save(tmp_path / name)
    loaded = {name: censar.load(tmp_path / name) for name in fits}
    table = censar.compare(loaded)
    assert table.index[0] == arviz().compare({name: fit.idata for name, fit in loaded.items()}).index[0] == "true"
    assert table.loc["tobit", "elpd_difference"] < -2 * table.loc["tobit", "difference_se"]


def test_prior_draws_are_uniform_on_the_admissible_region():
    model, rng = oracle.small_model(1), np.random.default_rng(1)
    theta, box = priors.draw(model._network, model._priors, 4000, rng), rng.uniform(-1, 1, (8000, 3))
    dense = box[[np.linalg.eigvalsh(oracle.operator(rho, 8))[0] > 0 for rho in box]]
    assert admissible(theta[:, :3].T, 8).all()
    assert min(stats.ks_2samp(theta[:, j], dense[:, j]).pvalue for j in range(3)) > 1e-3


@pytest.mark.parametrize("family", priors._FAMILIES)
def test_each_family_means_the_same_in_scipy_and_pymc(family):
    import pymc as pm

    values = {
        "mu": 0.3,
        "sigma": 1.5,
        "lower": -1,
        "upper": 2,
        "nu": 4,
        "alpha": 2,
        "beta": 3,
        "b": 2,
        "lam": 3,
    }
    prior = Prior(family, **{name: values[name] for name in priors._FAMILIES[family][0]})
    in_pymc = pm.logp(getattr(pm, family).dist(**prior.parameters), 0.4).eval(mode="FAST_COMPILE")
    assert priors.distribution(prior).logpdf(0.4) == pytest.approx(in_pymc, rel=1e-5)


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        (lambda: {"sigm": Prior("HalfNormal", sigma=1)}, "no term 'sigm'. Did you mean 'sigma'"),
        (lambda: {"sigma": 3}, "must be a censar.Prior"),
        (lambda: {"sigma": Prior("Normal", sd=1)}, "takes mu, sigma"),
        (lambda: {"sigma": Prior("Uniform", lower=-2, upper=-1)}, "no weight to values above 0"),
        (
            lambda: {"x1": Prior("StudentT", nu=3, mu=0, sigma=1)},
            r'cannot honour .* of x1\. Use Normal, or fit with "nuts"',
        ),
        (lambda: {"sigma": Prior("Gamma", alpha=2, beta=1)}, "cannot honour .* of sigma"),
    ],
)
def test_bad_priors_are_refused(chosen, message):
    with pytest.raises(censar.InputError, match=message):
        oracle.small_model(1, priors=chosen()).fit("gibbs")


def test_prior_sensitivity_finds_the_prior_that_matters():
    assert set(oracle.small_model(3, n=12).fit("gibbs", seed=1).prior_sensitivity()["verdict"]) == {"robust"}
    fit = oracle.small_model(3, n=12, priors={"x2": Prior("Normal", mu=0, sigma=0.25)}).fit("gibbs", seed=1)
    local = fit.prior_sensitivity().loc["x2"]
    doubled = fit.prior_sensitivity({"x2": Prior("Normal", mu=0, sigma=0.25 / np.sqrt(2))}).loc["x2"]
    assert local["verdict"] == doubled["verdict"] == "sensitive"
    assert local["shift"] == pytest.approx(doubled["shift"], rel=0.35)
