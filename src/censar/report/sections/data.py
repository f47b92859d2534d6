"""The reported flows."""

from collections.abc import Iterator

import pandas as pd

from censar.common.notes import as_notes, by_level
from censar.report import glossary
from censar.report.contract import Block, Finding, NothingToShow, Plot, Section
from censar.runs.results import Results
from censar.runs.tables import ResultTable, Tabulation


def _flows(fit: Tabulation) -> pd.DataFrame:
    flows = fit.flows
    return pd.DataFrame({**flows.rows.columns, "value": flows.to_units(flows.y), "latent": flows.y})[flows.reported]


def cautions(results: Results) -> Finding:
    """The problems and cautions from reading the data. The terminal has shown them before the fits."""
    notes = by_level(as_notes(results.about["notes"], "information"))
    lines = [glossary.with_level(note) for note in notes if note.level != "information"]
    if not lines:
        raise NothingToShow("The data have no caution.")
    return Finding("Do the data need care?", "Yes.", lines, tone="bad", is_main=False)


def _content(results: Results) -> Iterator[Block]:
    yield Plot("networks", "A country keeps its place from year to year.", reads="flows")
    yield Plot("volumes", "Density is the share of pairs with a reported flow.", reads="flows")
    if not glossary.family(results).models_sizes:
        return
    is_censored = glossary.family(results).uses_threshold
    limit = "Only those above the threshold are seen" if is_censored else "These are not adjusted for them"
    caption = f"The model takes the latent flows to be normal given the covariates. {limit}, so this is a rough guide."
    if results.about["upper"]:
        caption += " Flows at the upper limit are drawn at that limit."
    yield Plot("response", caption, reads="flows")


TABLES = [ResultTable("flows", _flows, needs=(), of_data=True, long=True)]
SECTIONS = [Section("data", "Data", "flows", 100, _content, [cautions], findings_first=True)]
