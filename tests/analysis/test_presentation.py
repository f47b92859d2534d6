"""The table for a paper, and how models, fits and results show themselves."""

import pandas as pd
import pytest

import censar
from censar.common.display import Display, one_per_topic
from censar.common.notes import caution, information

DEMO = censar.data.demo_panel(countries=20, years=1)
MARKUP = "<b>$x$</b>"


@pytest.fixture(scope="module")
def fits():
    tobit = censar.Model("value ~ log(distance)", DEMO.panel).fit("ep", seed=1)
    hurdle = censar.Model("value ~ alliance + log(distance)", DEMO.panel, family="hurdle", size="1", effects=())
    return {"tobit": tobit, "robust": tobit.robust(), "hurdle": hurdle.fit("ep", seed=1)}


def test_each_estimate_stands_above_its_error(fits):
    table = censar.table(fits, digits=4)
    for name, fit in fits.items():
        for term, row in fit.summary().iterrows():
            at = list(table.index).index(term)
            assert list(table[name].iloc[at : at + 2]) == [f"{row['estimate']:.4f}", f"({row['se']:.4f})"]
    assert table.loc["alliance", "tobit"] == ""
    assert list(table.loc["Errors"]) == ["model", "robust", "model"]
    assert list(table.loc["Observations"]) == ["380"] * 3
    assert table.loc["AIC", "hurdle"] == f"{fits['hurdle'].aic:.1f}"
    assert r"rho\_exporter & " in table.to_latex(escape=True)


def test_terms_of_different_fits_keep_their_blocks(fits):
    table = censar.table(list(fits.values()), errors="beside")
    assert list(table.columns) == ["model 1", "model 2", "model 3"]
    assert list(table.index[3:10]) == [
        *("Intercept", "log(distance)", "alliance", "sigma"),
        *("size_Intercept", "size_sigma", "Family"),
    ]


def test_stars_follow_the_p_values(fits):
    table = censar.table(fits, errors="beside", stars=True)
    for name, fit in fits.items():
        for term, p_value in fit.summary()["p_value"].items():
            assert table.loc[term, name].count("*") == sum(p_value < level for level in (0.1, 0.05, 0.01))


def test_a_fit_that_did_not_converge_says_so(fits):
    with pytest.warns(censar.FitWarning):
        short = fits["tobit"].model.fit("ep", seed=1, max_iterations=1)
    with pytest.warns(censar.FitWarning, match="did not converge"):
        assert list(censar.table([fits["tobit"], short]).loc["Converged"]) == ["yes", "NO"]
    assert "ep in 2024 did not converge" in censar.collect([short])._repr_html_()


def test_one_fit_alone_is_refused_clearly(fits):
    with pytest.raises(censar.InputError, match="list or a dict"):
        censar.table(fits["tobit"])


def test_users_text_stays_text():
    table = DEMO.panel.frame().rename(columns={"alliance": MARKUP})
    fit = censar.Model(f"value ~ `{MARKUP}`", table).fit("ep", seed=1)
    for shown in (fit.model, fit, censar.collect([fit])):
        assert "&lt;b&gt;$x$" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()


def test_cautions_show_once_and_information_is_folded():
    notes = [information("read", "Detail."), caution("edge", "Edge in 1."), caution("edge", "Edge in 2.")]
    display = Display("Title", [], one_per_topic(notes), pd.DataFrame({"tiny": [2e-7]}))
    shown, folded = display.html().split("<details>")
    assert "Detail." in folded
    for text in (shown, display.text()):
        assert "Edge in 1. (1 more of this kind.)" in text
        assert "2.0e-07" in text
        assert "Detail." not in text
