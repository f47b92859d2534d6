"""The reported flows."""

from collections.abc import Iterator

import pandas as pd

from censar.report import glossary
from censar.report.contract import Plot, Section
from censar.runs.results import Results
from censar.runs.tables import ResultTable, Tabulation


def _flows(fit: Tabulation) -> Iterator[pd.DataFrame]:
    flows = fit.flows
    yield pd.DataFrame({**flows.rows.columns, "value": flows.to_units(flows.y), "latent": flows.y})[flows.reported]


def _figures(results: Results) -> Iterator[Plot]:
    from censar.report.figures.flows import plot_networks, plot_response, plot_volumes

    yield Plot("networks", plot_networks, "A country keeps its place from year to year.", reads="flows")
    yield Plot("volumes", plot_volumes, "Density is the share of pairs with a reported flow.", reads="flows")
    if not glossary.models_sizes(results):
        return
    is_censored = glossary.uses_threshold(results)
    limit = "Only those above the threshold are seen" if is_censored else "These are not adjusted for them"
    caption = f"The model takes the latent flows to be normal given the covariates. {limit}, so this is a rough guide."
    if results.about["upper"]:
        caption += " Flows at the upper limit are drawn at that limit."
    yield Plot("response", plot_response, caption, reads="flows")


TABLES = [ResultTable("flows", _flows, needs=(), of_data=True, long=True)]
SECTIONS = [Section(name="data", link="Data", title="The data", table="flows", page_order=100, figures=_figures)]
