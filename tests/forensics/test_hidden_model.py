"""The hidden-flow model on planted flows."""

import pytest

import censar
from censar.common.display import CAUTION
from tests.support import oracle


@pytest.fixture(scope="module")
def hidden_fit():
    return oracle.model_of(censar.data.dgp2(1), hidden=True).fit("gibbs", seed=1)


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
    with pytest.raises(
        censar.InputError, match=rf"'{method}' cannot fit hidden flows\. Fit by 'gibbs', with method=.gibbs.\.$"
    ):
        hidden_fit.model.fit(method)


def test_flags_are_shown_with_the_caution(hidden_fit):
    flagged = hidden_fit.forensic().query("flag == 'under'").sort_values("pi").head()
    assert CAUTION in repr(flagged) and CAUTION in flagged._repr_html_()
