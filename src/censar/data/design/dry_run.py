"""All that can be said about a panel and a model without fitting, for ``censar check``."""

from collections.abc import Hashable, Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.notes import Note
from censar.common.phrases import spans
from censar.data.design.build import build_design, check_columns
from censar.data.design.dependence import build_structure
from censar.data.design.estimable import find_separation
from censar.data.design.response import limit_column
from censar.data.design.settings import Settings
from censar.data.design.sources import YearColumns
from censar.data.messages import REFUSED, Log, Refusal
from censar.data.panel import Panel
from censar.models.specification import Limit


def summarise(settings: Settings, panel: Panel, years: Iterable[int | None]) -> pd.DataFrame:
    """Count each year's countries or places, and its reported, censored and unknown rows."""

    def by_row(view: YearColumns, bound: str, limit: Limit) -> Array | float | None:
        return view.values(limit_column(panel, bound, limit)) if isinstance(limit, str) else limit

    rows = []
    for year in years:
        view = YearColumns(panel, year)
        values = view.values(panel.value)
        reported = values > by_row(view, "threshold", settings.threshold or 0.0)
        unknown = np.isnan(values)
        row: dict[str, object] = {"year": "-" if year is None else year}
        row |= {view.nouns.members: view.rows.n, view.nouns.rows: len(values)}
        row |= {"reported": reported.sum(), "censored": (~reported & ~unknown).sum(), "unknown": unknown.sum()}
        if settings.upper is not None:
            row["at upper"] = (values >= by_row(view, "upper", settings.upper)).sum()
        sizes = pd.Series(values[reported])
        rows.append(row | {"smallest": sizes.min(), "median": sizes.median(), "largest": sizes.max()})
    return pd.DataFrame(rows)


def model_notes(settings: Settings, panel: Panel, years: Iterable[int | None]) -> list[Note]:
    """Return the panel's notes, and those on the effects and weights of each year that is not refused."""
    notes = list(panel.notes)
    for year in years:
        with suppress(InputError):
            notes += build_structure(YearColumns(panel, year), settings)[1]
    return list(dict.fromkeys(notes))


def survey(settings: Settings, panel: Panel, years: Iterable[int | None], log: Log) -> None:
    """Build each year's design. Problems go to ``log.problems``, and warnings to ``log.notes``."""
    try:
        check_columns(settings, panel)
    except Refusal as refusal:
        log.problems += refusal.problems
        return
    problems: dict[int | None, list[Note]] = {}
    separations: dict[int | None, list[Note]] = {}
    warnings: list[Note] = []
    for year in years:
        of_year = Log()
        with of_year.attempt():
            design = build_design(settings, panel, year)
            warnings += design.warnings
            if separation := find_separation(design.family):
                separations[year] = [separation.fault()]
        problems[year] = of_year.problems
    log.problems += _merge_years(problems)
    log.notes += [*dict.fromkeys(warnings), *_merge_years(separations)]


def _merge_years(by_year: dict[int | None, list[Note]]) -> list[Note]:
    """Say once what holds in many years."""
    first_message: dict[Hashable, Note] = {}
    later_years: dict[Hashable, list[int | None]] = {}
    for year, problems in by_year.items():
        by_kind = {note if note.kind == REFUSED else (note.kind, note.subject): note for note in problems}
        for kind, message in by_kind.items():
            if kind in first_message:
                later_years.setdefault(kind, []).append(year)
            else:
                first_message[kind] = message
    return [
        message.reworded(f"{message} Likewise in {spans(later_years[kind])}.") if kind in later_years else message
        for kind, message in first_message.items()
    ]
