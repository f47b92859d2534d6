"""A run's second source: read and checked before any fit starts, and kept as JSON beside the fits."""

import json
from collections.abc import Collection
from os import PathLike
from typing import Any, TypeAlias

import pandas as pd

from censar.common.errors import InputError, warn
from censar.common.notes import caution
from censar.common.phrases import spans
from censar.data.panel import Panel
from censar.forensics.evidence import Evidence, check_usable, is_file, read_evidence, spare_columns
from censar.forensics.validation import checked
from censar.model import Model

Source: TypeAlias = str | PathLike[str] | pd.DataFrame


def of_data(source: Source, data: Any, panel: Panel, models: Collection[Model]) -> Evidence:
    """Read a column of the user's data, or a table. ``panel`` was read from the data, and ``models`` are one a year."""
    years = [model.year for model in models]
    specification = next(iter(models)).specification
    spare = spare_columns(specification, data, panel, years)
    return _usable(read_evidence(source, spare, panel.labels, years, type(specification.flows.rows)), models)


def of_models(source: Source, models: Collection[Model]) -> Evidence:
    """Read the same without the data. A model that was not loaded from a file has its own year's columns."""
    labels = {label for model in models for label in model.specification.flows.rows.labels}
    first = next(iter(models))
    kind = type(first.specification.flows.rows)
    if isinstance(source, str) and not is_file(source):
        parts = [read_evidence(source, model.origin.spare, labels, [model.year], kind) for model in models]
        by_year = {year: flows for part in parts for year, flows in part.by_year.items()}
        return _usable(Evidence(parts[0].name, by_year), models)
    years = [model.year for model in models]
    return _usable(read_evidence(source, first.origin.spare, labels, years, kind), models)


def _usable(evidence: Evidence, models: Collection[Model]) -> Evidence:
    """Keep the years in which the source covers a zero, and name the others."""
    by_year = {}
    for model in models:
        values = evidence.over(model.specification.flows)
        if checked(model.specification.flows, values).any():
            check_usable(evidence.name, model.specification.flows, values)
            by_year[model.year] = evidence.by_year[model.year]
    finding = f"The evidence ({evidence.name}) covers none of the zeros"
    remedy = "A blank or an absent row is unknown; write 0 where the second source has no flow."
    if not by_year:
        raise InputError(f"{finding}. {remedy}")
    if uncovered := [model.year for model in models if model.year not in by_year]:
        sentence = f"{finding} in {spans(uncovered)}, so the flags there are not checked. {remedy}"
        warn(caution("evidence lacks years", sentence, evidence.name))
    return Evidence(evidence.name, by_year, evidence.sources)


def to_json(evidence: Evidence) -> bytes:
    """Encode every label and digit as it is, which a CSV file that is safe in a spreadsheet would not."""
    years = [
        {
            "year": year,
            **{key: flows.index.get_level_values(key).tolist() for key in map(str, flows.index.names)},
            "value": flows.tolist(),
        }
        for year, flows in evidence.by_year.items()
    ]
    return json.dumps({"name": evidence.name, "sources": evidence.sources, "years": years}).encode()


def from_json(content: bytes) -> Evidence:
    saved = json.loads(content)
    by_year = {}
    for each in saved["years"]:
        keys = [key for key in each if key not in ("year", "value")]
        index = pd.MultiIndex.from_arrays([each[key] for key in keys], names=keys)
        by_year[each["year"]] = pd.Series(each["value"], index)
    return Evidence(saved["name"], by_year, saved["sources"])
