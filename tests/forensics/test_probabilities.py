"""pi, its band, p_hidden and likely sizes against brute force."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from censar.forensics import flags, probabilities
from censar.forensics.examination import Examination
from censar.inference.draws import Draws
from tests.support import oracle

DESIGN = {"n": 6, "censored": 0.5, "unknown": 0.1}


FAMILY = oracle.family_of(oracle.small_model(1, **DESIGN))


FLOWS = FAMILY.flows


EQUATION = FAMILY.existence


THETA = oracle.simulated(1, **DESIGN)[2]


def test_the_papers_pi_is_the_dense_conditional_at_the_estimate():
    fit = oracle.small_model(1, n=9).fit("ep", seed=1)
    equation, theta = oracle.equation_of(fit), fit.summary()["estimate"].to_numpy()
    z = np.where(equation.seen, equation.lower, oracle.moments(equation, theta)[0])
    exact = stats.norm(*oracle.one_given_rest(equation, theta, z)).sf(fit.model.threshold)
    np.testing.assert_allclose(fit.forensic("paper")["pi"], exact, atol=1e-10)


def test_predictive_pi_and_its_band_come_from_each_draws_own_conditional():
    fit = oracle.small_model(1, n=6, censored=0.4).fit("gibbs", seed=1, draws=2000)
    equation, draws = oracle.equation_of(fit), fit.fitted.draws.thinned(60)
    pi = np.array(
        [stats.norm(*oracle.one_given_rest(equation, t, z)).sf(fit.model.threshold) for t, z, _ in draws.each(equation)]
    )
    family = oracle.family_of(fit)
    scores = probabilities.scores(family, draws, "predictive")
    found = flags.at_cut(family, scores, 0.8).columns
    exact = [pi.mean(axis=0), *np.quantile(pi, [0.1, 0.9], axis=0)]
    np.testing.assert_allclose([found["pi"], found["pi_lower"], found["pi_upper"]], exact, atol=1e-6)
    np.testing.assert_allclose(
        found["flag_probability"], np.mean([flags.surprising(oracle.flows_of(fit), p) for p in pi], axis=0)
    )


def test_p_hidden_and_sizes_match_importance_sampling():
    rate, rng = 0.3, np.random.default_rng(0)
    free = rng.multivariate_normal(*oracle.given(*oracle.moments(EQUATION, THETA), FLOWS.reported, FLOWS.y), 600_000)
    zero, above = FLOWS.censored[EQUATION.latent], free > FLOWS.threshold[0]
    weights = rate ** above[:, zero].sum(axis=1)
    exact = weights @ above / weights.sum()
    exact_error = np.sqrt(weights**2 @ (above - exact) ** 2) / weights.sum()

    latent = oracle.swept(EQUATION, THETA, 12_000, 1, hiding=rate)
    draws = Draws(np.tile(THETA, (len(latent), 1)), EQUATION.censoring_point - latent, np.full((len(latent), 6), rate))
    scores = probabilities.scores(FAMILY, draws, "predictive")
    examination = Examination(SimpleNamespace(family=FAMILY, flows=FLOWS, draws=draws))
    examination.hiding = replace(examination.hiding, source="model")
    found = pd.DataFrame(examination.flags(level=0.8, fdr=0.1).columns).iloc[EQUATION.latent]
    chances = probabilities.hidden_probabilities(FLOWS, draws, scores)
    error = np.hypot(oracle.mcse(chances), exact_error[zero])
    assert np.abs((found["p_hidden"][zero] - exact[zero]) / error).max() < 4
    np.testing.assert_allclose(found["pi"][~zero], exact[~zero], atol=0.01)
    for column in np.flatnonzero(exact > 0.05):
        weight, row = weights * above[:, column], found.iloc[column]
        shares = [
            weight @ (free[:, column] < row[name]) / weight.sum() for name in ("size_lower", "size", "size_upper")
        ]
        np.testing.assert_allclose(shares, [0.1, 0.5, 0.9], atol=0.025)


@pytest.mark.parametrize("method", ["mcem", "ep", "gibbs", "nuts"])
def test_unknown_flows_are_predicted_and_never_flagged(method):
    model = oracle.small_model(2, n=15, unknown=0.15)
    table, unknown = model.fit(method, seed=1).forensic(), oracle.flows_of(model).unknown
    assert (table["unknown"] == unknown).all() and not table["reported"][unknown].any()
    assert set(table["flag"][unknown]) == {"none"} and not table["flag_probability"][unknown].any()
    assert (table["size_lower"][unknown] >= model.threshold).all() and table["size"][~unknown].isna().all()
    happened = oracle.simulated(2, n=15)[0]["y"] > model.threshold
    assert table["pi"][unknown & happened].mean() > table["pi"][unknown & ~happened].mean() + 0.2
