"""A fit in ArviZ's hands, under whichever version is installed."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import censar
from censar.analysis import idata as groups
from censar.inference.compat import arviz
from tests.support import oracle

az = arviz()
OLD = az.__version__.startswith("0.")
SAMPLED = ("posterior", "sample_stats", "log_likelihood", "log_prior", "latent")
PREDICTIVE = ("posterior_predictive", "prior", "prior_predictive")
RELEASED = Path(__file__).parents[1] / "saved" / "run-1" / "fits" / "2024-gibbs.nc"


@pytest.fixture(scope="module")
def fit():
    return oracle.small_model(3, n=12, rho=(0.3, 0.3, 0.3)).fit("gibbs", seed=1)


def shared_labels(idata, names):
    """Return the chains and the draws, after checking that these groups have the same."""
    (labels,) = {(tuple(idata[name]["chain"].values), tuple(idata[name]["draw"].values)) for name in names}
    return labels


def loo_pit(idata):
    return np.asarray(az.loo_pit(idata, y="y") if OLD else az.loo_pit(idata)["y"])


def prior_sensitivity(idata):
    return (az.psens(idata) if OLD else az.psense(idata))["beta"].to_series()


@pytest.mark.slow
@pytest.mark.stack
def test_summary_and_plots_take_all_draws():
    fit = oracle.small_model(3, n=10).fit("nuts", seed=1, target_accept=0.9)
    table = az.summary(fit.idata, round_to="none")
    assert table.loc["rho[exporter]", "mean"] == pytest.approx(fit.summary().loc["rho_exporter", "estimate"])
    assert table.loc["beta[x1]", "ess_bulk"] == pytest.approx(fit.summary().loc["x1", "ess"])
    az.plot_trace(fit.idata)
    az.plot_energy(fit.idata)
    assert len(plt.get_fignums()) == 2
    plt.close("all")


def test_a_chain_can_be_selected(fit):
    assert shared_labels(fit.idata, SAMPLED) == (tuple(range(4)), tuple(range(1000)))
    assert fit.idata.sel(chain=2)["log_likelihood"]["y"].shape == (1000, oracle.equation_of(fit).size)
    chosen = fit.predictive().sel(chain=[2], **{"chain_prior": True} if OLD else {})
    assert shared_labels(chosen, SAMPLED + PREDICTIVE)[0] == (2,)
    draws = chosen["posterior"]["draw"].values
    np.testing.assert_array_equal(chosen["posterior"]["sigma"][0], fit.trace.loc[2].loc[draws, "sigma"])


@pytest.mark.parametrize(("draws", "chains"), [(200, 4), (10, 1), (1001, 1), (4000, 4)])
def test_predictive_gives_the_draws_asked_for(fit, draws, chains):
    idata = fit.predictive(draws)
    assert tuple(map(len, shared_labels(idata, SAMPLED + PREDICTIVE))) == (chains, draws // chains)
    # Each draw is another of the fit's, with that draw's own log-likelihood.
    every = dict(zip(fit.trace["x1"], np.concatenate(fit.idata["log_likelihood"]["y"].values), strict=True))
    slopes = idata["posterior"]["beta"].sel(term="x1").values.ravel()
    assert len(set(slopes)) == draws
    np.testing.assert_allclose(np.concatenate(idata["log_likelihood"]["y"].values), [every[each] for each in slopes])


def test_no_count_is_cut_in_silence(fit):
    with pytest.warns(censar.FitWarning, match="only 4,000 draws"):
        assert fit.predictive(5000)["posterior_predictive"]["y"].shape[:2] == (4, 1000)
    assert fit.model.fit("ep", seed=1).predictive(1200)["posterior_predictive"]["y"].shape[:2] == (1, 1200)
    # A tail probability is a multiple of 2 / (replicates + 1).
    tails = fit.check(draws=1500).loc[["density", "outdegree_sd", "transitivity"], "p_value"].drop_duplicates()
    tails = tails[tails < 1] * 1501 / 2
    assert len(tails) and np.allclose(tails, tails.round())


@pytest.mark.parametrize("hidden", [False, "exporter"])
def test_latent_values_that_were_not_kept_follow_the_posterior(hidden):
    """Their correlations with the parameters are those of the sampler's own latent values."""
    fit = oracle.small_model(3, n=12, rho=(0.1, 0.4, 0.45), hidden=hidden).fit("gibbs", seed=1)
    z = fit.idata["latent"]["z"].values
    theta = fit.fitted.result.theta
    moments = np.dstack([z.mean(axis=-1), z.std(axis=-1), z.max(axis=-1)])
    both = np.dstack([moments, theta])
    both = (both - both.mean(axis=(0, 1))) / both.std(axis=(0, 1))
    products = (both[..., :3, None] * both[..., None, :]).reshape(4, 1000, -1)
    values = np.dstack([both[..., :3], products])
    difference = np.concatenate(values[:, 0::4] - values[:, 3::4])  # kept, and furthest from a kept draw
    assert np.array_equal(fit.fitted.result.kept, np.arange(0, 1000, 4))
    assert np.abs(difference.mean(axis=0) / oracle.mcse(difference)).max() < stats.t(39).isf(0.001 / 66)


@pytest.mark.parametrize("hidden", [False, True])
def test_leave_one_out_terms_match_brute_force_conditioning(hidden):
    fit = oracle.small_model(1, n=6, censored=0.4, unknown=0.1, hidden=hidden).fit("gibbs", seed=1, draws=2000)
    equation = oracle.equation_of(fit)
    for chain, draw in ((0, 0), (3, 1999)):
        row = fit.trace.loc[(chain, draw)]
        where = {"chain": chain, "draw": draw}
        z = equation.complete(fit.idata["latent"]["z"].sel(where).values)
        rate = row.get("hidden_rate", 0)
        conditional = stats.norm(*oracle.one_given_rest(equation, row[list(equation.parameters)], z))
        zero = conditional.cdf(fit.model.threshold) + rate * conditional.sf(fit.model.threshold)
        exact = np.log(np.where(equation.seen, (1 - rate) * conditional.pdf(z), zero))[equation.known]
        np.testing.assert_allclose(fit.idata["log_likelihood"]["y"].sel(where), exact, atol=1e-8)


def test_loo_pit_is_the_conditional_distribution_function(fit):
    equation = oracle.equation_of(fit)
    idata = fit.predictive(1000, conditional=True)
    cdf = []
    for theta, z, _ in fit.fitted.draws.each(equation):
        A = oracle.operator(theta[:3], equation.structure.rows.n)
        precision = np.sum(A * A, axis=0)
        residual = A.T @ (A @ z - equation.X @ theta[3:-1]) / precision
        cdf.append(stats.norm.cdf(residual * np.sqrt(precision) / theta[-1]))
    weights = np.exp(-np.concatenate(idata["log_likelihood"]["y"].values))
    weights /= weights.sum(axis=0)
    exact = np.sum(weights * cdf, axis=0)
    error = np.sqrt(np.sum(weights**2, axis=0) / 4)  # the most that a weighted share can have
    assert np.abs((loo_pit(idata) - exact) / error)[equation.seen].max() < 4
    assert loo_pit(fit.predictive()).shape == (equation.size,)


def test_power_scaling_finds_the_prior_that_matters():
    fit = oracle.small_model(3, n=12, priors={"x2": censar.Prior("Normal", mu=0, sigma=0.1)}).fit("gibbs", seed=1)
    np.testing.assert_allclose(
        fit.idata["log_prior"]["beta"].sel(term="x2").values.ravel(), stats.norm(0, 0.1).logpdf(fit.trace["x2"])
    )
    sensitivity = prior_sensitivity(fit.idata)
    assert sensitivity.idxmax() == "x2" and sensitivity["x2"] > 0.2
    if not OLD:
        assert "conflict" in az.psense_summary(fit.idata).loc["beta[x2]", "diagnosis"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_prior_predictive_plot_takes_networks_without_a_flow(fit):
    idata = fit.predictive(20)
    y = idata["prior_predictive"]["y"].values
    assert (y.max(axis=-1) == fit.model.threshold).any()
    if OLD:
        lines = az.plot_ppc(idata, group="prior").lines
    else:
        lines = az.plot_ppc_dist(idata, group="prior_predictive", num_samples=20).viz["figure"].item().axes[0].lines
    assert len(lines) >= 10
    plt.close("all")


def test_a_large_network_has_its_kept_draws_in_every_group_and_all_draws_apart(fit, monkeypatch):
    monkeypatch.setattr(groups, "MAX_VALUES", 1000)
    idata = groups.assemble(fit.fitted)
    assert shared_labels(idata, SAMPLED) == (tuple(range(4)), tuple(range(0, 1000, 4)))
    table = az.summary(idata, group="all_draws", round_to="none")
    assert table.loc["beta[x1]", "ess_bulk"] == pytest.approx(fit.summary().loc["x1", "ess"])


@pytest.mark.filterwarnings("ignore")
def test_a_file_of_version_1_takes_these_tools():
    fit = censar.load(RELEASED)
    chains, draws = shared_labels(fit.idata, SAMPLED)
    assert len(chains) * len(draws) == len(fit.trace)
    assert np.isfinite(prior_sensitivity(fit.idata)).all()
    assert np.isfinite(loo_pit(fit.predictive())).all()
