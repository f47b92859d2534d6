"""Flags at a false discovery rate from whole fits, on known truths and on the real data."""

import warnings

import numpy as np
import pandas as pd
import pytest

import censar
from censar.data import paper
from tests.support import oracle

GRAVITY = "value ~ log(gdp_exporter) + log(gdp_importer) + log(distance)"
SHORT = {"chains": 2, "draws": 200, "thin": 3, "cores": 1}


def under(table):
    return (table["flag"] == "under").to_numpy()


def quietly(model, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", censar.FitWarning)
        return model.fit(*arguments, **options)


@pytest.mark.parametrize("method", ["mcem", "ep", "gibbs", pytest.param("nuts", marks=pytest.mark.slow)])
def test_every_method_finds_planted_flows(method):
    data = censar.data.dgp2(0)
    hidden = data.truth["hidden"].to_numpy()
    fit = oracle.model_of(data).fit(method, seed=1)
    table = fit.forensic(fdr=0.1)
    assert under(table)[hidden].mean() > 0.6 and hidden[under(table)].mean() > 0.8
    assert (1 - table["p_hidden"][under(table)]).mean() <= 0.1
    assert table["flag_probability"][under(table)].mean() > 0.8 > 0.1 > table["flag_probability"][~hidden].mean()
    assert (table["size_lower"][~table["reported"]] >= data.threshold).all()
    assert table[table["reported"]][["p_hidden", "size"]].isna().all(axis=None)

    flows = fit.hidden_flows()
    whole = flows.iloc[0]
    assert whole["source"] == table.attrs["source"] == "scores" and whole["rate"] == table.attrs["hidden_rate"]
    assert whole["rate_lower"] < 38 / 133 < whole["rate_upper"] and whole["hidden_lower"] < 38 < whole["hidden_upper"]
    np.testing.assert_allclose(flows["hidden"][1:], table.groupby("exporter")["p_hidden"].sum())


def test_fdr_changes_only_the_zeros_flags():
    fit = oracle.model_of(censar.data.dgp2(0)).fit("ep", seed=1)
    for definition in ("predictive", "paper"):
        at_cut = fit.forensic(definition)
        at_fdr = fit.forensic(definition, fdr=0.1)
        assert list(at_fdr)[len(at_cut.columns) :] == ["p_hidden", "size", "size_lower", "size_upper"]
        assert at_cut[at_cut["reported"]].equals(at_fdr[at_fdr["reported"]][list(at_cut)])
        assert at_cut["pi"].equals(at_fdr["pi"]) and list(at_cut.attrs) == ["cut"]
    assert fit.forensic("paper", fdr=0.1)["p_hidden"].equals(fit.forensic(fdr=0.1)["p_hidden"])


def test_a_network_that_hides_nothing_has_a_median_of_no_flags():
    fits = [oracle.model_of(censar.data.dgp1(seed)).fit("ep", seed=1) for seed in range(5)]
    assert np.median([under(fit.forensic(fdr=0.1)).sum() for fit in fits]) == 0
    assert np.median([fit.hidden_flows()["rate_lower"][0] for fit in fits]) == 0


def test_unknown_flows_are_not_taken_for_hidden_ones():
    data = censar.data.dgp1(1)
    table = data.panel.frame()
    unknown = table.index.isin(table.index[table["value"] > 0][::3])
    panel = censar.read_flows(table.assign(value=table["value"].mask(unknown)), missing="unknown")
    fit = censar.Model(data.formula, panel, transform="identity", threshold=data.threshold).fit("ep", seed=1)
    flags = fit.forensic(fdr=0.2)
    assert flags.attrs["hidden_rate"] < 0.05 and not under(flags)[unknown].any()
    assert flags["p_hidden"][unknown].isna().all() and flags["size"][unknown].notna().all()


def test_a_single_zero_or_constant_scores_are_no_trouble():
    one_zero = oracle.small_model(1, n=8, censored=0.01).fit("ep", seed=1)
    table, settings, _ = oracle.simulated(1, n=12, effects=())
    constant = censar.Model("y ~ 1", table, **settings).fit("ep", seed=1)
    for fit in (one_zero, constant):
        assert not under(fit.forensic(fdr=0.1)).any()
        assert np.isfinite(fit.hidden_flows().iloc[:, 1:8].to_numpy(float)).all()


def test_a_hidden_flow_model_that_holds_keeps_its_own_figures():
    fit = oracle.model_of(censar.data.dgp2(1), hidden=True).fit("gibbs", seed=1)
    assert not fit.notes and fit.forensic().attrs["source"] == "model"
    whole = fit.hidden_flows().iloc[0]
    assert whole["source"] == "model" and whole["rate"] == pytest.approx(fit.summary().loc["hidden_rate", "estimate"])


def test_a_fit_that_takes_most_zeros_for_hidden_flows_warns():
    table, settings, _ = oracle.simulated(1, n=15, censored=0.05)
    table.loc[::3, "y"] = settings["threshold"]
    fit = quietly(censar.Model("y ~ x1 + x2", table, hidden=True, **settings), "gibbs", seed=1, draws=200)
    assert "takes most zeros for hidden flows" in fit.notes[0]


def thinning_out(seed=0, n=30):
    """Draw a network that hides nothing, but whose flows thin out long before the threshold, as real ones do."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame([(f"c{i}", f"c{j}") for i in range(n) for j in range(n) if i != j])
    table = table.set_axis(["exporter", "importer"], axis=1).assign(x=rng.normal(size=len(table)))
    trades = 2 * table["x"] + rng.logistic(size=len(table)) > 0
    return table.assign(value=np.where(trades, np.exp(12 + table["x"] + rng.normal(size=len(table))), 0))


def test_an_overstated_rate_blames_the_model_and_yields_to_the_scores(tmp_path):
    model = censar.Model("value ~ x", thinning_out(), threshold=1, effects=(), hidden=True)
    with pytest.warns(censar.FitWarning) as caught:
        fit = model.fit("gibbs", seed=1, **SHORT | {"draws": 100})
    said = " ".join(str(warning.message) for warning in caught)
    assert fit.summary().loc["hidden_rate", "estimate"] > 0.4
    assert "does not suit these data" in fit.notes[0] and "did not converge" in said and "raise draws" not in said
    fit.save(tmp_path / "fit.nc")
    for each in (fit, censar.load(tmp_path / "fit.nc")):
        with pytest.warns(censar.FitWarning) as caught:
            flags = each.forensic(fdr=0.1)
            whole = each.hidden_flows().iloc[0]
        assert sum("its scores allow at most" in str(warning.message) for warning in caught) == 2
        assert under(flags).sum() < 10 and whole["source"] == "scores" and whole["rate"] < 0.05


def erased_year(shared, year):
    table = censar.data.load_paper(shared / "data" / "paper" / paper.FILE).frame(year)
    flows = table["value"][table["value"] > 0]
    erased = table.index.isin(np.random.default_rng([year, 0]).choice(flows.index, len(flows) // 10, replace=False))
    return table.assign(value=table["value"].mask(erased, 0)), erased, flows.min() * (1 - 1e-9)


@pytest.mark.slow
def test_the_rule_finds_a_third_of_the_papers_flows_when_a_tenth_are_erased(shared):
    rows = []
    for year in paper.YEARS[1::5]:
        table, erased, threshold = erased_year(shared, year)
        flags = censar.Model(paper.FORMULA, table, threshold=threshold).fit(seed=year).forensic(fdr=0.1)
        rows.append([under(flags)[erased].mean(), 1 - erased[under(flags)].mean(), flags.attrs["hidden_rate"]])
    tpr, fdr, rate = np.mean(rows, axis=0)
    tpr_error, fdr_error, _ = np.std(rows, axis=0, ddof=1) / np.sqrt(len(rows))
    assert tpr > 0.32 - 2 * tpr_error and fdr < 0.12 + 2 * fdr_error and abs(rate - 0.1) < 0.02


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_miscalibrated_hidden_flow_model_takes_its_flags_from_the_scores(shared):
    table, erased, threshold = erased_year(shared, 2014)
    fit = censar.Model(paper.FORMULA, table, threshold=threshold, hidden=True).fit("gibbs", seed=1, **SHORT)
    flags = fit.forensic(fdr=0.1)
    assert flags.attrs["source"] == "scores" and not fit.fitted.notes and under(flags)[erased].mean() > 0.32


@pytest.mark.filterwarnings("ignore::censar.FitWarning")
@pytest.mark.parametrize("hidden", [False, True])
def test_no_long_list_of_gems_is_unconfirmed(shared, hidden):
    model = censar.Model(GRAVITY, censar.read_flows(shared / "data" / "mirror" / "gems_2003.csv"), hidden=hidden)
    fit = model.fit("gibbs", seed=1, **SHORT) if hidden else model.fit(seed=1)
    rules = fit.validate("mirror", fdr=0.2)
    assert rules.loc["fdr", "flags"] < 10 and rules.loc["youden", "lower"] > rules.loc["youden", "base_rate"]
    assert any("does not suit these data" in note for note in fit.notes) == hidden
