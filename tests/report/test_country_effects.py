"""Country effects in a run, and the caution on impacts at the edge."""

import html
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import censar
from censar import report
from censar.analysis import edge
from censar.cli.summary import show
from censar.common.notes import caution
from censar.report.sections.country_effects import differences
from censar.report.sections.estimates import NEAR_THE_EDGE, estimates, impacts_table, paths
from tests.support.report_cases import bare_page, bars, names, panel, points

pytestmark = pytest.mark.filterwarnings("ignore::censar.FitWarning")

DATA = censar.data.demo_panel(countries=20, years=1)
TABLE = DATA.panel.frame()
FORMULA = "value ~ log(distance) + log1p(civilian)"


def terminal(results, capsys, tmp_path):
    show(results, tmp_path)
    return " ".join("".join(capsys.readouterr()).split())


@pytest.mark.parametrize(
    ("family", "undirected"), [("tobit", False), ("probit", False), ("hurdle", False), ("tobit", True)]
)
def test_the_table_figure_and_finding_are_those_of_the_fit(family, undirected, capsys, tmp_path):
    data = censar.read_flows(TABLE.query("exporter < importer") if undirected else TABLE, undirected=undirected)
    sides = ["country"] if undirected else ["exporter", "importer"]
    formula = " + ".join([FORMULA, *(f"(1 | {side})" for side in sides)])
    fit = censar.Model(formula, data, family=family).fit("ep", seed=1)
    results = censar.collect([fit])
    expected = fit.country_effects()
    pd.testing.assert_frame_equal(results.other_tables["country_effects"][expected.columns], expected)

    panels = len(sides) * (2 if family == "hurdle" else 1)
    figure = report.plot_country_effects(results, top=3)
    assert len(figure.axes) == 2 * panels
    first = expected.head(20).sort_values("estimate", ascending=False)
    extremes = first.iloc[[0, 1, 2, -3, -2, -1]]
    assert_allclose(points(figure.axes[0], "estimate")[:, 1], first["estimate"])
    assert names(figure.axes[1]) == list(extremes["country"])
    assert_allclose(bars(figure.axes[1]), extremes[["lower", "upper"]])
    assert f"highest {first['country'].iloc[0]}" in differences(results).details[0]

    sd = results.coefficients.query("block == 'sd'")
    assert len(sd) == panels and sd["p_value"].isna().all()
    assert set(sd["term"]) <= set(estimates(results).columns["term"])
    assert {row[-2:] for row in paths(results).rows if row[0] in set(sd["term"])} == {("", "")}
    assert set(sd["term"]) <= {name for ax in report.plot_coefficients(results).axes for name in names(ax)}
    described = f"effects for each {' and '.join(sides)}"
    assert described in bare_page(results) and described in terminal(results, capsys, tmp_path)


def test_a_model_without_country_effects_has_no_such_section():
    assert 'id="country-effects"' not in bare_page(panel())
    with pytest.raises(censar.InputError, match="no country effects"):
        report.plot_country_effects(panel())


@pytest.mark.parametrize("small_delta", [np.inf, -np.inf], ids=["at the edge", "not ruled out"])
def test_every_impact_has_the_caution_on_the_edge_beside_it_and_the_note_stands_once(
    small_delta, monkeypatch, capsys, tmp_path
):
    monkeypatch.setattr(edge, "AT_THE_EDGE", np.inf)
    monkeypatch.setattr(edge, "SMALL_DELTA", small_delta)
    fit = censar.Model(FORMULA, TABLE, family="probit").fit("ep", seed=1)
    (note,) = edge.notes(fit.fitted)
    results = censar.collect([fit])
    others = tuple(caution(f"kind {number}", "Another caution.") for number in range(10))
    results = replace(results, notes={key: others + notes for key, notes in results.notes.items()})

    page = html.unescape(bare_page(results))
    tables = [table for table in page.split('<div class="table">') if ">indirect</th>" in table]
    assert len(tables) == 2 and all(table.count(NEAR_THE_EDGE) == 1 for table in tables)
    assert page.count(note) == 1
    assert terminal(results, capsys, tmp_path).count(note) == 1

    monkeypatch.setattr(edge, "AT_THE_EDGE", -np.inf)
    assert NEAR_THE_EDGE not in bare_page(censar.collect([fit]))


def test_impacts_have_the_digits_that_their_intervals_allow():
    impacts = panel().impacts.assign(estimate=3.24567, lower=0.567, upper=134.72)
    assert set(impacts_table(replace(panel(), impacts=impacts)).columns["total"]) == {"3.2 (0.6 to 134.7)"}
