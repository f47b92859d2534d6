"""The flags at a false discovery rate and the hidden flows, in findings, tables and the figure."""

from dataclasses import replace

import pandas as pd
from numpy.testing import assert_allclose

from censar import report
from censar.report.sections.hidden import discoveries, hidden_count, hidden_flows
from tests.support.report_cases import bare_page, bars, hidden, names, none_flagged, pairs, panel, points, rows, texts


def from_source(source):
    return replace(hidden(), hidden=hidden().hidden.assign(source=source))


def test_the_figure_has_rates_and_likely_sizes():
    rate, _, exporters, _, chances, sizes = report.plot_hidden(from_source("model"), top=3).axes
    table = pd.DataFrame(hidden().hidden)
    assert_allclose(points(rate, "rate")[:, 1], table.loc[table["exporter"].isna(), "rate"])
    top = table.query("year == 2024").dropna(subset="exporter").nlargest(3, "rate")
    assert names(exporters) == list(top["exporter"])
    assert_allclose(bars(exporters), top[["rate_lower", "rate_upper"]])
    top = rows(hidden(), "flags", year=2024, definition="fdr").nlargest(3, "p_hidden")
    assert names(chances) == pairs(top)
    assert_allclose(points(chances, "p_hidden")[:, 0], top["p_hidden"])
    assert_allclose(points(sizes, "size")[:, 0], top["size"])


def test_a_plain_fit_has_the_figure_and_pi_orders_zeros_where_nothing_is_hidden():
    results = replace(panel(), flags=panel().flags.assign(p_hidden=panel().flags["p_hidden"] * 0))
    figure = report.plot_hidden(results, method="gibbs", top=5)
    _, _, chances, _ = figure.axes
    zeros = rows(results, "flags", year=2024, method="gibbs", definition="fdr", reported=False)
    assert names(chances) == pairs(zeros.nlargest(5, "pi"))
    assert "none of these is thought to hide a flow" in texts(figure)
    assert "none of these" not in texts(report.plot_hidden(hidden(), top=1))
    assert "profile-likelihood" in texts(figure) and "does not suit" not in texts(figure)


def test_the_finding_counts_and_names_the_flags():
    flagged = rows(hidden(), "flags", definition="fdr", flag="under")
    finding = discoveries(hidden())
    assert finding.answer.startswith(f"{len(flagged)} zeros are flagged in {flagged['year'].nunique()} of 2 years")
    assert pairs(flagged.query("year == 2024").nlargest(1, "p_hidden"))[0] in finding.answer
    assert sum(map(int, hidden_flows(hidden()).columns["flagged"])) == len(flagged) > 1


def test_an_empty_list_is_not_called_proof_that_nothing_is_hidden():
    finding = discoveries(none_flagged())
    assert finding.answer.startswith("No zero can be flagged at a false discovery rate of 10%")
    assert "does not show that nothing is hidden" in finding.details[0]
    assert "The rule flags no zero in 2024." in texts(report.plot_hidden(none_flagged()))


def test_an_empty_answer_has_no_table_and_no_figure():
    results = replace(none_flagged(), hidden=none_flagged().hidden.assign(hidden=0.0))
    page = bare_page(results)
    assert "No zero can be flagged" in page and 'id="hidden"' not in page and 'href="#hidden"' not in page
    assert "Zeros most likely to hide a flow" in bare_page(hidden())


def test_a_hidden_flow_model_that_the_scores_contradict_is_named_wherever_its_rate_is():
    for source, contradicted in (("scores", True), ("model", False)):
        results = from_source(source)
        places = (
            " ".join(hidden_count(results).warnings),
            " ".join(hidden_flows(results).warnings),
            texts(report.plot_hidden(results, top=1)),
        )
        assert ["does not suit the data (gibbs in 2023–2024)" in text for text in places] == [contradicted] * 3
        assert any("highest rates" in line for line in hidden_count(results).details) != contradicted
