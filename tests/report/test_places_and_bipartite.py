"""The page and the figures for places and for a bipartite network."""

import re

import numpy as np
import pandas as pd
import pytest

from censar import InputError, Model, collect, fit_panel, report
from censar.report.contract import NothingToShow, contents
from censar.report.html.document import document
from censar.report.html.flag_table import flag_data
from censar.report.page import plan
from tests.support.other_rows import ON_TOWNS, TOWNS, sales
from tests.support.places import places

FOR_PAIRS = {"pi", "networks", "volumes"}


def run_on_places(**settings):
    years = pd.concat([TOWNS.assign(year=2000), places(80, seed=1).assign(year=2001, limit=1.0)], ignore_index=True)
    years["audit"] = 2.0 * (years.x > -0.5)
    return fit_panel("value ~ x", years, methods="ep", evidence="audit", jobs=1, progress=False, **ON_TOWNS | settings)


@pytest.fixture(scope="module")
def of_places():
    return run_on_places()


@pytest.fixture(scope="module")
def bipartite():
    return collect([Model("value ~ x", sales()).fit("ep", seed=1)], evidence="mirror")


def words_of(results):
    page = document(results, contents(results), {}, {})
    return re.sub(r"<(script|style|select).*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL)


@pytest.mark.parametrize("family", ["tobit", "probit", "hurdle"])
def test_the_page_of_places_speaks_of_places(of_places, family):
    results = of_places if family == "tobit" else run_on_places(family=family, upper=None)
    words = words_of(results)
    assert "80 places" in words and "Places flagged in more than half" in words and "not evidence of wrong" in words
    assert not re.findall(r"(?i)\b(?:pairs?|countr\w+|exporters?|importers?)\b", words)


def test_the_flag_table_names_each_flagged_place(of_places):
    data = flag_data(of_places)
    shown = pd.DataFrame({key: np.array(levels)[data["columns"][key]] for key, levels in data["levels"].items()})
    flagged = of_places.flags.query("definition == 'paper' and flag != 'none' and year == 2001")
    assert sorted(shown.query("definition == 'paper' and year == '2001'")["unit"]) == list(flagged["unit"])


def test_places_have_every_figure_that_needs_no_pairs(of_places):
    refused = {}
    for plot in plan(contents(of_places)):
        try:
            plot.draw(of_places)
        except NothingToShow as reason:
            refused[plot.name] = str(reason)
    assert {name for name, reason in refused.items() if "rows are places" in reason} == FOR_PAIRS
    assert set(refused) - FOR_PAIRS == {"crosscheck", "diagnostics"}
    for plot in (report.plot_pi, report.plot_countries, report.plot_country_effects):
        with pytest.raises(InputError, match="rows are places"):
            plot(of_places)


def test_a_bipartite_matrix_has_suppliers_by_buyers(bipartite):
    matrix = report.plot_pi(bipartite).axes[0].images[0].get_array()
    pi = bipartite.flags.query("definition == 'predictive'")["pi"]
    assert matrix.shape == (7, 12)
    assert sorted(matrix.ravel()) == pytest.approx(sorted(pi))


def test_reach_is_a_count_where_not_every_country_is_a_possible_partner(bipartite):
    bars = report.plot_volumes(bipartite).axes[1].patches
    assert sorted(bar.get_width() for bar in bars) == sorted(sales().query("value > 0").groupby("exporter").size())
