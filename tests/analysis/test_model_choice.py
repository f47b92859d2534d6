"""The likelihood-ratio test, and LOO against exact refits."""

import numpy as np
import pytest
from scipy import stats

import censar
from censar import Prior
from censar.inference.compat import arviz, pointwise_loo
from tests.support import oracle


def test_likelihood_ratio_test_and_comparison():
    table, settings, _ = oracle.simulated(1, n=15)
    full, other = (censar.Model(f, table, **settings).fit("ep") for f in ("y ~ x1 + x2", "y ~ x1 + I(x2**2)"))
    small = censar.Model("y ~ I(2 * x1)", table, **settings | {"effects": ["importer"]}).fit("ep")
    test = censar.lr_test(small, full)
    assert test["df"] == 3
    assert test["p_value"] == pytest.approx(stats.chi2.sf(2 * (full.loglik - small.loglik), 3))
    assert censar.compare({"small": small, "full": full, "other": other}).index[0] == "full"
    with pytest.raises(censar.InputError, match=r"lacks I\(x2 \*\* 2\)"):
        censar.lr_test(other, full)
    with pytest.raises(censar.InputError, match="same flows"):
        censar.compare([full, oracle.small_model(2, n=15).fit("ep")])


@pytest.mark.slow
@pytest.mark.stack
def test_psis_loo_matches_exact_refits():
    fixed = {term: Prior("Normal", mu=0, sigma=2) for term in ("Intercept", "x1", "x2")}
    fixed["sigma"] = Prior("HalfNormal", sigma=2)
    table, settings, _ = oracle.simulated(2, n=8, censored=0.5)
    model = censar.Model("y ~ x1 + x2", table, priors=fixed, **settings)
    fit, equation = model.fit("gibbs", seed=1), oracle.equation_of(model)
    psis, k, _ = pointwise_loo(fit.idata)
    terms = np.concatenate(fit.idata.log_likelihood["y"].values)
    weights = np.exp(-terms) / np.exp(-terms).mean(axis=0)
    for dyad in np.flatnonzero(k < 0.5)[::4]:
        without = table.assign(y=table["y"].mask(table.index == dyad))
        panel = censar.read_flows(without, value_column="y", allow_negative=True, missing="unknown")
        refit = censar.Model("y ~ x1 + x2", panel, priors=fixed, **settings).fit("gibbs", seed=int(dyad))
        densities = []
        for theta, z, _ in refit.fitted.draws.each(oracle.equation_of(refit)):
            mean, variance = oracle.given(*oracle.moments(equation, theta), np.arange(len(z)) != dyad, z)
            score = (equation.filled[dyad] - mean[0]) / np.sqrt(variance[0, 0])
            densities.append((score, np.sqrt(variance[0, 0])))
        score, sd = np.transpose(densities)
        exact = stats.norm.pdf(score) / sd if equation.seen[dyad] else stats.norm.cdf(score)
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
