"""The report knows no method by name, and little of the terms' names."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import censar
from censar import report
from censar.report.figures import style
from censar.report.sections.convergence import agreement, crosscheck_table
from censar.report.sections.estimates import paths
from censar.report.selection import by_scale, positive_terms
from tests.support.hurdles import two_part_flows
from tests.support.report_cases import edited, hidden, panel, texts

METHODS = [f"estimator_number_{n}" for n in range(9)]


def many_methods(names):
    """`panel`'s fits by EP under each name. Only the last is called Bayesian."""

    def repeated(table):
        if "method_1" in table:
            table = table.assign(verdict="pass", note="", cause="")
            return pd.concat(
                [table.assign(method_1=a, method_2=b) for a, b in combinations(names, 2)], ignore_index=True
            )
        if "method" in table:
            return pd.concat([table[table["method"] == "ep"].assign(method=name) for name in names], ignore_index=True)
        return table

    estimators = {name: {"bayesian": name == names[-1], "divergences": False} for name in names}
    return replace(edited(panel(), repeated), about=panel().about | {"estimators": estimators})


def test_any_number_of_methods_differ_in_look_and_stay_in_the_legend():
    figure = report.plot_coefficients(many_methods(METHODS), terms="sigma")
    handles = [handle for legend in figure.legends for handle in legend.legend_handles]
    assert [text.get_text() for legend in figure.legends for text in legend.texts] == METHODS
    assert len({(handle.get_color(), handle.get_marker()) for handle in handles}) == len(METHODS)
    assert len({style.dashes(layer) for layer in range(len(METHODS))}) == len(METHODS)
    assert figure.get_tightbbox().x1 <= figure.get_figwidth()
    assert f"or credible ({METHODS[-1]}) bands" in texts(figure)


def test_a_method_keeps_its_look_when_it_is_shown_alone():
    results = many_methods(METHODS[:3])
    together, alone = (report.plot_densities(results, method=name).legends[0] for name in (None, METHODS[2]))
    assert together.legend_handles[2].get_color() == alone.legend_handles[0].get_color()


def test_each_failure_of_the_crosscheck_names_its_pair():
    results = many_methods(["a", "b", "c"])
    table = results.crosscheck
    failed = table.eval("method_1 == 'b' and method_2 == 'c' and term == 'sigma'") & table["year"].eq(2023)
    table.loc[failed, ["verdict", "cause"]] = "fail", "errors"
    sentence = "b and c disagree in 2023 (sigma): the standard errors differ."

    finding = agreement(results)
    assert finding.warnings == [sentence]
    assert finding.answer.startswith("a and b agree on all 30 estimates. a and c agree on all 30 estimates. b and c")
    assert crosscheck_table(results).rows[-1] == ("b and c", "29", "0", "1", "0")
    assert crosscheck_table(results).warnings == [sentence]
    figure = report.plot_crosscheck(results, method="b")
    assert [ax.get_title("left") for ax in figure.axes[::3]] == ["b minus a", "c minus b"]
    assert sentence in texts(figure)


@pytest.mark.parametrize(
    ("family", "groups", "positive"),
    [
        ("probit", [["rho_exporter", "rho_importer"], ["Intercept"], ["size_sigma", "rho_gap"]], set()),
        ("tobit", [["rho_exporter", "rho_importer"], ["Intercept"], ["size_sigma", "rho_gap"], ["sigma"]], {"sigma"}),
    ],
)
def test_terms_share_a_scale_by_what_they_are_and_not_by_their_spelling(family, groups, positive):
    table = two_part_flows(n=12)
    table[["size_sigma", "rho_gap"]] = np.random.default_rng(0).normal(size=(len(table), 2))
    model = censar.Model("value ~ size_sigma + rho_gap", table, family=family, effects=["exporter", "importer"])
    coefficients = censar.collect([model.fit("ep", seed=1)]).coefficients
    assert list(coefficients.columns[-3:]) == ["converged", "part", "block"]
    assert by_scale(coefficients, model.terms) == groups
    assert positive_terms(coefficients) == positive


def test_the_hidden_rate_is_positive_and_has_its_own_scale():
    coefficients = hidden().coefficients
    assert positive_terms(coefficients) == {"sigma", "hidden_rate"}
    assert by_scale(coefficients, ["sigma", "hidden_rate"]) == [["sigma"], ["hidden_rate"]]


def test_a_second_parts_terms_are_drawn_and_tabulated_apart():
    first = panel().coefficients
    second = first.assign(term="size_" + first["term"], part="size")
    both = pd.concat([first[first["term"] != "sigma"], second], ignore_index=True)
    results = replace(panel(), coefficients=both)
    assert len(report.plot_coefficients(results, year=2024).axes) == 3 + 4
    above = {row[0]: row[-2] for row in paths(results).rows}
    assert above["size_sigma"] == "" and above["size_rho_exporter"] == above["rho_exporter"] != ""
