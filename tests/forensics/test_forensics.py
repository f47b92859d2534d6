"""Probabilities, flags and forensic networks against brute force."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import censar
from censar.analysis import checks
from censar.common.caution import CAUTION
from censar.forensics import flags, hiding, networks, probabilities
from censar.inference.draws import Draws
from censar.models.operator import to_matrix
from tests.inference.test_sweep import swept
from tests.support import oracle

NETWORK, THETA = oracle.small_network(1, n=6, censored=0.5, unknown=0.1)


@pytest.fixture(scope="module")
def hidden_fit():
    return oracle.model_of(censar.data.dgp2(1), hidden=True).fit("gibbs", seed=1)


def test_the_papers_pi_is_the_dense_conditional_at_the_estimate():
    fit = oracle.small_model(1, n=9).fit("ep", seed=1)
    network, theta = fit._network, fit.summary()["estimate"].to_numpy()
    z = np.where(network.reported, network.y, oracle.moments(network, theta)[0])
    exact = stats.norm(*oracle.one_given_rest(network, theta, z)).sf(network.threshold)
    np.testing.assert_allclose(fit.forensic("paper")["pi"], exact, atol=1e-10)


def test_predictive_pi_and_its_band_come_from_each_draws_own_conditional():
    fit = oracle.small_model(1, n=6, censored=0.4).fit("gibbs", seed=1, draws=2000)
    network, draws = fit._network, fit._draws.thinned(60)
    pi = np.array(
        [stats.norm(*oracle.one_given_rest(network, t, z)).sf(network.threshold) for t, z, _ in draws.each(network)]
    )
    found = flags.flag(network, draws, "predictive", 0.8, None, None).columns
    exact = [pi.mean(axis=0), *np.quantile(pi, [0.1, 0.9], axis=0)]
    np.testing.assert_allclose([found["pi"], found["pi_lower"], found["pi_upper"]], exact, atol=1e-6)
    np.testing.assert_allclose(found["flag_probability"], np.mean([flags.surprising(network, p) for p in pi], axis=0))


def test_latent_draws_of_a_likelihood_fit_have_caught_up_with_their_parameters():
    fit = oracle.model_of(censar.data.dgp1(2)).fit("ep", seed=1)
    network, scores = fit._network, []
    for seed, (theta, z, _) in enumerate(fit._draws.thinned(150).each(network)):
        totals = swept(network, theta, 600, seed)[200:].sum(axis=1)
        scores.append((z[network.latent].sum() - totals.mean()) / totals.std())
    assert abs(np.mean(scores)) < 0.35 and 0.75 < np.std(scores) < 1.3


@given(st.lists(st.integers(0, 6), min_size=30, max_size=30))
def test_youden_maximises_sensitivity_plus_specificity(values):
    values = np.array(values, float)

    def j(cut):
        return np.mean(values[NETWORK.reported] > cut) - np.mean(values[NETWORK.censored] > cut)

    assert j(flags.youden(NETWORK, values)) == pytest.approx(max(map(j, range(-1, 7))))
    assert not flags.surprising(NETWORK, values)[NETWORK.unknown].any()


@given(
    st.lists(st.sampled_from([0, 0.3, 0.62, 0.87, 0.99, 1]), min_size=1, max_size=12),
    st.sampled_from([0.051, 0.203]),
)
def test_fdr_rule_takes_the_longest_list_within_the_rate(chances, fdr):
    chances = np.array(chances, float)
    lists = [chances >= cut for cut in chances if np.mean(1 - chances[chances >= cut]) <= fdr]
    expected = max(lists, key=np.sum, default=np.zeros(len(chances), bool))
    np.testing.assert_array_equal(flags.within_fdr(chances, fdr), expected)


def test_p_hidden_and_sizes_match_importance_sampling():
    rate, rng = 0.3, np.random.default_rng(0)
    free = rng.multivariate_normal(*oracle.given(*oracle.moments(NETWORK, THETA), NETWORK.reported, NETWORK.y), 600_000)
    zero, above = NETWORK.censored[NETWORK.latent], free > NETWORK.threshold
    weights = rate ** above[:, zero].sum(axis=1)
    exact = weights @ above / weights.sum()
    exact_error = np.sqrt(weights**2 @ (above - exact) ** 2) / weights.sum()

    latent = swept(NETWORK, THETA, 12_000, 1, hiding=rate)
    draws = Draws(np.tile(THETA, (len(latent), 1)), NETWORK.anchor - latent, np.full((len(latent), 6), rate))
    assessed = replace(hiding.assess(NETWORK, draws), source="model")
    found = pd.DataFrame(flags.flag(NETWORK, draws, "predictive", 0.8, hiding=assessed).columns).iloc[NETWORK.latent]
    chances = probabilities.hidden_probabilities(NETWORK, draws, probabilities.scores(NETWORK, draws, "predictive"))
    error = np.hypot(oracle.mcse(chances), exact_error[zero])
    assert np.abs((found["p_hidden"][zero] - exact[zero]) / error).max() < 4
    np.testing.assert_allclose(found["pi"][~zero], exact[~zero], atol=0.01)
    for column in np.flatnonzero(exact > 0.05):
        weight, row = weights * above[:, column], found.iloc[column]
        shares = [
            weight @ (free[:, column] < row[name]) / weight.sum() for name in ("size_lower", "size", "size_upper")
        ]
        np.testing.assert_allclose(shares, [0.1, 0.5, 0.9], atol=0.025)


def test_hidden_model_finds_planted_flows_and_the_true_sigma(hidden_fit):
    truth, table, summary = censar.data.dgp2(1).truth, hidden_fit.forensic(fdr=0.1), hidden_fit.summary()
    under = table["flag"] == "under"
    assert hidden_fit.converged
    assert under[truth["hidden"]].mean() > 0.75 and truth["hidden"][under].mean() > 0.75
    assert (1 - table["p_hidden"][under]).mean() <= 0.1
    assert abs(summary.loc["sigma", "estimate"] - 1) < 3 * summary.loc["sigma", "se"]
    assert summary.loc["hidden_rate", "lower"] < 38 / 133 < summary.loc["hidden_rate", "upper"]
    assert truth["latent"].between(table["size_lower"], table["size_upper"])[truth["hidden"]].mean() > 0.8
    counts = hidden_fit.hidden_flows()["hidden"]
    assert counts[0] == pytest.approx(counts[1:].sum()) == pytest.approx(table["p_hidden"].sum(), abs=0.5)


def test_predictive_draws_account_for_hiding(hidden_fit):
    density = hidden_fit.check().loc["density"]
    assert density["lower"] < 0.25 < density["upper"] < 0.35


def test_rates_by_exporter_find_the_one_that_hides():
    data = censar.data.dgp1(1)
    table = data.panel.frame()
    culprit = table[table["value"] > 0]["exporter"].value_counts().index[0]
    table.loc[table.query("exporter == @culprit and value > 0").index[::2], "value"] = 0
    model = censar.Model(data.formula, table, transform="identity", threshold=data.threshold, hidden="exporter")
    rates = model.fit("gibbs", seed=1).hidden_flows().iloc[1:].set_index("exporter")
    assert rates["rate"].idxmax() == culprit and rates.loc[culprit, "rate_lower"] > rates["rate"].median()


def test_users_set_the_prior_of_the_hidden_rate():
    prior = {"hidden_rate": censar.Prior("Beta", alpha=500, beta=500)}
    fit = oracle.model_of(censar.data.dgp2(1), hidden=True, priors=prior).fit("gibbs", seed=1)
    assert fit.summary().loc["hidden_rate", "estimate"] == pytest.approx((500 + 38) / 1133, abs=0.01)


@pytest.mark.parametrize("method", ["mcem", "ep", "nuts"])
def test_other_methods_refuse_hidden_flows(hidden_fit, method):
    with pytest.raises(censar.InputError, match='"gibbs"'):
        hidden_fit.model.fit(method)


@pytest.mark.parametrize("method", ["mcem", "ep", "gibbs", "nuts"])
def test_unknown_flows_are_predicted_and_never_flagged(method):
    model = oracle.small_model(2, n=15, unknown=0.15)
    table, unknown = model.fit(method, seed=1).forensic(), model._network.unknown
    assert (table["unknown"] == unknown).all() and not table["reported"][unknown].any()
    assert set(table["flag"][unknown]) == {"none"} and not table["flag_probability"][unknown].any()
    assert (table["size_lower"][unknown] >= model.threshold).all() and table["size"][~unknown].isna().all()
    happened = oracle.simulated(2, n=15)[0]["y"] > model.threshold
    assert table["pi"][unknown & happened].mean() > table["pi"][unknown & ~happened].mean() + 0.2


def test_flags_are_shown_with_the_caution(hidden_fit):
    flagged = hidden_fit.forensic().query("flag == 'under'").sort_values("pi").head()
    assert CAUTION in repr(flagged) and CAUTION in flagged._repr_html_()


@given(st.integers(0, 999))
def test_positions_match_the_dense_eigenvector(seed):
    edges = np.random.default_rng(seed).random((1, 72)) < 0.35
    matrix = to_matrix(edges)[0].astype(float)
    leading = np.abs(np.linalg.eigh(matrix + matrix.T)[1][:, -1])
    (centrality, out, into, count_out, count_in) = networks.positions(edges)[0]
    np.testing.assert_allclose(centrality, leading / leading.max(), atol=1e-5)
    np.testing.assert_allclose([count_out, count_in], [matrix.sum(axis=1), matrix.sum(axis=0)])
    np.testing.assert_allclose([out, into], [count_out / count_out.max(), count_in / count_in.max()])


def centrality_of(*paths, nodes):
    matrix = np.zeros((nodes, nodes), bool)
    for path in paths:
        matrix[path[:-1], path[1:]] = True
    return networks.positions(matrix[~np.eye(nodes, dtype=bool)][None])[0, 0]


def test_centrality_of_disconnected_networks():
    bend = np.sqrt(0.5)
    np.testing.assert_allclose(centrality_of([0, 1, 2], [3, 4], nodes=6), [bend, 1, bend, 0, 0, 0], atol=1e-6)
    np.testing.assert_allclose(centrality_of([0, 1, 2], [3, 4, 5], nodes=6), [bend, 1, bend] * 2, atol=1e-6)
    assert not centrality_of(nodes=6).any()


def test_centrality_is_exact_where_power_iteration_would_not_settle():
    # The leading eigenvalues of these two paths differ by 0.0004, and a path's eigenvector is a sine.
    sine = np.sin(np.pi * np.arange(1, 38) / 38)
    centrality = centrality_of(list(range(37)), list(range(37, 73)), nodes=73)
    np.testing.assert_allclose(centrality, [*sine, *np.zeros(36)], atol=1e-6)


def test_persistence_counts_years_when_countries_come_and_go():
    data = censar.data.demo_panel(countries=20, years=3)
    frames = [data.panel.frame(year) for year in data.panel.years]
    leaver = frames[0]["exporter"][0]
    frames[1] = frames[1][(frames[1]["exporter"] != leaver) & (frames[1]["importer"] != leaver)]
    fits = [censar.Model(data.formula, f.assign(year=2022 + i)).fit("ep", seed=1) for i, f in enumerate(frames)]
    results = censar.collect(fits)
    table = results.persistence.query("definition == 'predictive' and kind == 'under'").set_index(
        ["exporter", "importer"]
    )
    zeros = results.flags.query("definition == 'predictive' and not reported").assign(
        hit=lambda t: t["flag"] == "under"
    )
    exact = zeros.groupby(["exporter", "importer"]).agg(
        years=("hit", "sum"), possible=("hit", "size"), expected=("flag_probability", "sum")
    )
    np.testing.assert_allclose(table[list(exact)].sort_index(), exact[exact["years"] > 0])
    assert (table["lower"] <= table["upper"]).all() and (table["upper"] <= table["possible"]).all()
    assert (
        results.densities.query("definition == 'predictive' and kind == 'under'")["flags"].sum() == table["years"].sum()
    )


def test_network_statistics_of_a_known_graph():
    y = np.full((4, 4), np.nan)
    y[0, 1], y[1, 0], y[1, 2], y[0, 2], y[2, 3] = 1, 2, 3, 4, 5
    found = checks._statistics(y[~np.eye(4, dtype=bool)], tiny=2.5)
    # Two-step paths: 0-1-2 and 1-0-2 close, 0-2-3 and 1-2-3 do not.
    expected = {
        "density": 5 / 12,
        "reciprocity": 2 / 5,
        "transitivity": 1 / 2,
        "tiny_flows": 2,
        "flow_median": 3,
    }
    expected |= {"outdegree_sd": np.std([2, 2, 1, 0]), "indegree_sd": np.std([1, 1, 2, 1])}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_checks_pass_the_true_model_and_fail_a_wrong_one():
    design = {"n": 25, "rho": (0.5, 0.2, 0.2)}
    right, wrong = (oracle.small_model(1, effects=e, **design).fit("gibbs", seed=1) for e in (oracle.EFFECTS, ()))
    assert right.check()["p_value"].min() > 0.01
    assert wrong.check().loc["reciprocity", "verdict"] == "predicts too low"
    held, free = (right.check(grand_mean=mean).loc["density"] for mean in ("held", "free"))
    assert free["upper"] - free["lower"] > 2 * (held["upper"] - held["lower"])
